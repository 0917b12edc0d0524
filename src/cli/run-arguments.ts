import { usageProblem } from "../common/messages/problem.js";
import { OPTIONS, type Options, optionOfFlag, setOption } from "../settings/options.js";

export interface RunArguments {
  options: Options;
  nodeFlags: string[];
  /** The script, URL or binary, and then its own arguments. */
  program: string[];
  help: boolean;
}

/** Node's flags whose value can be the next word. Any other must be written as `--flag=value`. */
const NODE_FLAG_WITH_VALUE =
  /^(?:-[eC]|--(?:eval|print|require|import|(?:experimental-)?loader|conditions|input-type|env-file(?:-if-exists)?|title|inspect-port|disable-(?:warning|proto)|unhandled-rejections|redirect-warnings|dns-result-order|max-http-header-size|icu-data-dir|openssl-config|tls-(?:cipher-list|keylog)|watch-path|localstorage-file|heapsnapshot-(?:signal|near-heap-limit)|trace-event-(?:categories|file-pattern)|allow-fs-(?:read|write)|(?:cpu|heap)-prof-(?:dir|name|interval)|(?:diagnostic|report)-dir|report-(?:directory|filename|signal)|test-(?:name-pattern|skip-pattern|reporter|reporter-destination|concurrency|timeout|shard)))$/;

/** Commander cannot pass unknown flags on in order, and `run` starts sooner without it. */
export function parseRunArguments(words: string[]): RunArguments {
  const parsed: RunArguments = { options: {}, nodeFlags: [], program: [], help: false };
  const rest = [...words];
  for (let word = rest.shift(); word !== undefined; word = rest.shift()) {
    if (word === "--" || word === "-" || !word.startsWith("-"))
      return { ...parsed, program: word === "--" ? rest : [word, ...rest] };
    const [flag = word, inline] = word.split(/=(.*)/s);
    const name = optionOfFlag(flag);
    if (name) {
      const value = inline ?? (OPTIONS[name].value === undefined ? "1" : rest.shift());
      if (value === undefined) throw usageProblem(`${flag} needs a value. See "extmod run --help".`);
      setOption(parsed.options, name, value, flag);
    } else if (word === "-h" || word === "--help") {
      parsed.help = true;
    } else {
      parsed.nodeFlags.push(word, ...rest.splice(0, NODE_FLAG_WITH_VALUE.test(word) ? 1 : 0));
    }
  }
  return parsed;
}
