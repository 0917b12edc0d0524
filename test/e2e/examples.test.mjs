import { expect, test } from "vitest";
import { publishExample, startServer } from "../helpers/examples.mjs";
import { CHECKOUT, NODE, start } from "../helpers/process.mjs";

test("the demo takes lodash-es from denied to strict", async () => {
  const result = await start(NODE, ["examples/demo/demo.mjs"], { cwd: CHECKOUT, input: "" }).done;
  expect(result).toMatchObject({
    status: 0,
    stdout: expect.stringContaining("Every step ended as it should."),
  });
});

test("the feature-flags server takes signed changes while it runs, and no others", async () => {
  const project = await publishExample("feature-flags");
  const server = await startServer(project, "run server.mjs");
  const answer = async () => (await fetch(`${server.url}/?user=ada`)).json();
  await server.until(/Flags loaded: Hello/);
  expect(await answer()).toEqual({ greeting: "Hello", beta: true });
  project.write("remote/flags.mjs", project.read("remote/flags.mjs").replace("Hello", "Howdy"));
  await server.until(/Flags refused: SIGNATURE_INVALID/);
  expect((await answer()).greeting).toBe("Hello");
  await project.ok("sign remote/flags.mjs --key publisher.key");
  await server.until(/Flags loaded: Howdy/);
  expect((await answer()).greeting).toBe("Howdy");
});
