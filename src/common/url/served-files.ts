// The files that an app serves for its client modules. Each is named by its hash.

const MEDIA_TYPES = new Map(
  Object.entries({
    js: "text/javascript; charset=utf-8",
    css: "text/css; charset=utf-8",
    json: "application/json",
    txt: "text/plain; charset=utf-8",
    wasm: "application/wasm",
    pdf: "application/pdf",
    svg: "image/svg+xml",
    png: "image/png",
    jpg: "image/jpeg",
    jpeg: "image/jpeg",
    gif: "image/gif",
    webp: "image/webp",
    avif: "image/avif",
    ico: "image/x-icon",
    woff: "font/woff",
    woff2: "font/woff2",
    ttf: "font/ttf",
    otf: "font/otf",
    mp3: "audio/mpeg",
    wav: "audio/wav",
    ogg: "audio/ogg",
    mp4: "video/mp4",
    webm: "video/webm",
    vtt: "text/vtt",
    bin: "application/octet-stream",
  }),
);

/** Undefined for any name that extmod does not give a file. */
export function mediaTypeOfFile(name: string): string | undefined {
  return MEDIA_TYPES.get(/^[\da-f]{32}\.(\w+)$/.exec(name)?.[1] ?? "");
}
