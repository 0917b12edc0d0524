/** Runs the driver in a lab, on files with names such as git gives them. Gives our file as it is afterwards. */
export async function mergeIn(lab, versions, real = ".extmod.json") {
  const names = ["base", "ours", "theirs"].map((name, index) => {
    lab.write(`.merge_file_${name}`, versions[index]);
    return lab.path(`.merge_file_${name}`);
  });
  lab.messages.length = 0;
  const { passed, problem } = await lab.command("merge", [...names, lab.path(real)]);
  return { passed, problem, text: lab.read(".merge_file_ours"), said: lab.messages.join("\n") };
}

/** A text with conflict markers, as it is once each conflict is resolved for one side. */
export function resolvedFor(side, text) {
  return text.replace(
    /^<{7} ours\r?\n(.*?)^={7}\r?\n(.*?)^>{7} theirs\r?\n/gms,
    side === "ours" ? "$1" : "$2",
  );
}
