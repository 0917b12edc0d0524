import zlib from "node:zlib";

export const ACCEPT_ENCODING = "gzip, deflate, br";

type Decoder = (body: Buffer, options: { maxOutputLength: number }) => Buffer;

/** `deflate` means the zlib format, but some servers send the raw stream. */
const inflate: Decoder = (body, options) => {
  const hasZlibHeader =
    body.length >= 2 && ((body[0] as number) & 0x0f) === 8 && body.readUInt16BE(0) % 31 === 0;
  return hasZlibHeader ? zlib.inflateSync(body, options) : zlib.inflateRawSync(body, options);
};

const DECODERS = new Map<string, Decoder>([
  ["gzip", zlib.gunzipSync],
  ["x-gzip", zlib.gunzipSync],
  ["deflate", inflate],
  ["br", zlib.brotliDecompressSync],
]);
/** Real compressions that were not asked for. Any other label, such as `none` or `UTF-8`, says nothing. */
const UNREADABLE = ["zstd", "compress", "x-compress", "lzma", "xz", "bzip2", "dcb", "dcz", "aes128gcm"];
const MOST_LAYERS = 3;

/** Undoes a Content-Encoding. Throws ERR_BUFFER_TOO_LARGE as soon as the output passes `maxBytes`. */
export function decompress(body: Buffer, contentEncoding: string, maxBytes: number): Buffer {
  const layers = contentEncoding
    .toLowerCase()
    .split(/[\s,]+/)
    .filter((name) => DECODERS.has(name) || UNREADABLE.includes(name));
  if (layers.length > MOST_LAYERS) throw new Error("it has too many layers");
  return layers.reduceRight((encoded, name) => {
    const decode = DECODERS.get(name);
    if (!decode) throw new Error("extmod did not ask for that encoding");
    return decode(encoded, { maxOutputLength: maxBytes });
  }, body);
}
