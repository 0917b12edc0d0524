/** Ends a run with one plain line of totals, and with the reason for each skip. */
export default class CountReporter {
  onTestRunEnd(modules) {
    const results = modules.flatMap((module) => [...module.children.allTests()]).map((test) => test.result());
    const total = (state) => results.filter((result) => result.state === state).length;
    const notes = new Set(
      results.filter(({ state, note }) => state === "skipped" && note).map(({ note }) => note),
    );
    for (const note of notes) console.log(`Skipped: ${note}`);
    console.log(`${total("passed")} passed, ${total("failed")} failed, ${total("skipped")} skipped`);
  }
}
