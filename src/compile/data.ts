/** Statements that put a copy of `bytes` in a `Uint8Array` of that name, in Node or in a browser. */
export function declareBytes(bytes: Buffer): string {
  return [
    `const binary = atob("${bytes.toString("base64")}");`,
    "const bytes = new Uint8Array(binary.length);",
    "for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);",
  ].join("\n");
}

/** The module of an import with the type `text` or `bytes`. Text is UTF-8 whatever a header says, as on the web. */
export function dataModule(bytes: Buffer, type: "text" | "bytes"): string {
  return type === "text"
    ? `export default ${JSON.stringify(new TextDecoder().decode(bytes))};`
    : `${declareBytes(bytes)}\nexport default bytes;`;
}
