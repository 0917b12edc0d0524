/** WebAssembly whose export `answer` returns `value`, which is below 64. With `from`, it imports a function of that module. */
export function wasmReturning(value, from) {
  const name = (text) => [text.length, ...Buffer.from(text)];
  const section = (id, ...bytes) => [id, bytes.length, ...bytes];
  return Buffer.from([
    ...[0, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    ...section(1, 1, 0x60, 0, 1, 0x7f),
    ...(from ? section(2, 1, ...name(from), ...name("f"), 0, 0) : []),
    ...section(3, 1, 0),
    ...section(7, 1, ...name("answer"), 0, from ? 1 : 0),
    ...section(10, 1, 4, 0, 0x41, value, 0x0b),
  ]);
}

export const servedWasm = (value, from) => ({
  body: wasmReturning(value, from),
  headers: { "content-type": "application/wasm" },
});

/** A loader in the shape that wasm-bindgen gives one: the URL is made in one place, and fetched in another. */
export const LOADER = `async function load(response) {
  return (await WebAssembly.instantiateStreaming(response, {})).instance.exports.answer();
}
export default async function init(input) {
  if (input === undefined) input = new URL('lib_bg.wasm', import.meta.url);
  if (typeof input === "string" || input instanceof Request || input instanceof URL) input = fetch(input);
  return load(await input);
}`;
