// A host of remote components in this process: the real gate, bundler, runtime and React.

import { PassThrough } from "node:stream";
import { runInNewContext } from "node:vm";
import { createElement as h } from "react";
import { renderToPipeableStream } from "react-dom/server";
import { Remote } from "../../src/client/index.ts";
import { Components } from "../../src/runtime/components/components.ts";

/** A component that says `text`, with `before` at its top level. */
export const saying = (text, before = "") =>
  `import { createElement as h } from "react"; ${before}; export default () => h("p", null, ${JSON.stringify(text)});`;

/** The whole response for an element, and what React reported. */
export async function renderPage(element, onShell) {
  const [errors, sink] = [[], new PassThrough()];
  const stream = renderToPipeableStream(h("main", null, element, h("footer")), {
    onShellReady() {
      stream.pipe(sink);
      onShell?.();
    },
    onShellError: (error) => sink.destroy(error),
    onError: (error) => void errors.push(error.message),
  });
  return { html: (await sink.toArray()).join(""), errors };
}

/** A program that starts. The one that started last is the one that `Remote` finds. */
export function startHost(lab, options) {
  const { gate } = lab.start(options);
  const components = new Components(gate.call.bind(gate), (text) => lab.messages.push(text));
  const get = async (url, name = "default", interval = 0) =>
    JSON.parse(JSON.stringify(await components.get(url, name, interval)));
  const render = (of, props) =>
    renderPage(h(Remote, { of, fallback: "waiting", errorFallback: "failed", ...props }));
  const file = async (src) => {
    const bytes = await gate.call("bundleFile", src);
    return bytes && Buffer.from(bytes).toString();
  };
  return {
    gate,
    get,
    render,
    /** The text of the slot, with no JavaScript. */
    async text(url, name) {
      const { html } = await render(await get(url, name));
      return /<main>(.*)<footer>/s.exec(html)[1].replace(/<template.*?<\/template>|<[^>]*>/gs, "");
    },
    file,
    /** The entry script, and the scripts and styles that it lists. */
    async filesOf(url) {
      const { entry } = await get(url);
      const page = {};
      runInNewContext(await file(entry.src), page);
      const [listed] = Object.values(page)[0].get(entry.key);
      return { entry, ...JSON.parse(JSON.stringify(listed)) };
    },
  };
}
