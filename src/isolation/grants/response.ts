import { withPlainErrors } from "../plain-errors.js";

/**
 * What an isolated module gets of a response. Node's own `Response` leads to classes that every request of the host goes
 * through, so this is made of closures and copies, anew for each.
 */
export function isolatedResponse(response: Response, redirected: boolean): object {
  const { status, statusText, ok, url, type } = response;
  const read = <T>(take: () => Promise<T>): (() => Promise<T>) => withPlainErrors(take);
  const bytes = read(async () => new Uint8Array(await response.arrayBuffer()).slice());
  return {
    status,
    statusText,
    ok,
    url,
    type,
    redirected,
    headers: isolatedHeaders(response.headers),
    body: response.body && isolatedBody(response),
    get bodyUsed() {
      return response.bodyUsed;
    },
    text: read(() => response.text()),
    json: read(() => response.json()),
    bytes,
    arrayBuffer: async () => (await bytes()).buffer,
    clone: withPlainErrors(() =>
      Object.assign(isolatedResponse(response.clone(), redirected), { url, type }),
    ),
  };
}

function isolatedHeaders(headers: Headers): object {
  const pairs = (): [string, string][] => [...headers].map(([name, value]) => [name, value]);
  const entries = (): Iterator<[string, string]> => pairs().values();
  return {
    get: withPlainErrors((name: unknown) => headers.get(`${name}`)),
    has: withPlainErrors((name: unknown) => headers.has(`${name}`)),
    getSetCookie: () => [...headers.getSetCookie()],
    forEach(visit: (value: string, name: string) => void): void {
      for (const [name, value] of pairs()) visit(value, name);
    },
    keys: () =>
      pairs()
        .map(([name]) => name)
        .values(),
    values: () =>
      pairs()
        .map(([, value]) => value)
        .values(),
    entries,
    [Symbol.iterator]: entries,
  };
}

/** `clone` replaces a response's stream, so that is asked for each time. */
function isolatedBody(response: Response): object {
  const stream = (): ReadableStream<Uint8Array> => response.body as ReadableStream<Uint8Array>;
  const getReader = withPlainErrors(() => {
    const reader = stream().getReader();
    return {
      read: withPlainErrors(async () => {
        const { done, value } = await reader.read();
        // A chunk can be a view of a buffer that holds other responses.
        return { done, value: value && new Uint8Array(value) };
      }),
      cancel: withPlainErrors(() => reader.cancel()),
      releaseLock: withPlainErrors(() => reader.releaseLock()),
    };
  });
  return {
    getReader,
    cancel: withPlainErrors(() => stream().cancel()),
    async *[Symbol.asyncIterator]() {
      const { read, cancel } = getReader();
      try {
        for (let chunk = await read(); !chunk.done; chunk = await read()) yield chunk.value;
      } finally {
        await cancel();
      }
    },
  };
}
