// `#embedded` in a build that is not for Node.

export function lateStartFile(): never {
  throw new Error(
    'extmod was bundled without its hooks, as for a browser. Build with the condition "node", or leave "extmod" external.',
  );
}
