declare module "@npmcli/config/lib/definitions" {
  import type Config from "@npmcli/config";

  export const definitions: Config.DefinitionsObject;
  export const shorthands: Config.ShortFlags;
  export function flatten(from: object, into?: object): Record<string, unknown>;
}

declare module "npm-pick-manifest" {
  /** Throws when no version fits. */
  export default function pickManifest(
    packument: object,
    wanted: string,
    options: { before?: Date },
  ): { version: string };
}
