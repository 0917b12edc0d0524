/** Splits Node's flags into the values of those whose name matches, as `--flag=value` or `--flag value`, and the rest. */
export function takeFlags(
  nodeFlags: string[],
  name: RegExp,
): { taken: [flag: string, value: string][]; others: string[] } {
  const taken: [string, string][] = [];
  const others: string[] = [];
  const rest = [...nodeFlags];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    const [flag = word, inline] = word.split(/=(.*)/s);
    if (name.test(flag)) taken.push([flag, inline ?? rest.shift() ?? ""]);
    else others.push(word);
  }
  return { taken, others };
}

/** The words of `NODE_OPTIONS`, as Node reads them: quotes may stand anywhere, and a backslash escapes only inside them. */
export function splitNodeOptions(text: string): string[] {
  const words = text.match(/(?:"(?:\\.|[^"\\])*"|[^ "])+/gs) ?? [];
  return words.map((word) =>
    word.replace(/"((?:\\.|[^"\\])*)"/gs, (_, quoted: string) => quoted.replace(/\\(.)/gs, "$1")),
  );
}
