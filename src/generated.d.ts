// Made at build time by scripts/generated-modules.mjs.

declare module "generated:policy-validator" {
  export const validate: { (value: unknown): boolean; errors?: import("ajv").ErrorObject[] | null };
}

declare module "generated:policy-check" {
  export function validate(value: unknown): boolean;
}

declare module "generated:baseline-validator" {
  export { validate } from "generated:policy-validator";
}

declare module "generated:baseline-check" {
  export function validate(value: unknown): boolean;
}

declare module "generated:audit-record-validator" {
  export function validate(value: unknown): boolean;
}

declare module "generated:public-trusted-root" {
  const json: string;
  export default json;
}

declare module "generated:audit-page" {
  export const script: string;
  export const style: string;
}

declare module "generated:embedded-files" {
  /** The text of each file that the hooks can load, by its path in the package. */
  const files: Record<string, string>;
  export default files;
}

// runtime/embedded.ts or runtime/not-embedded.ts, by "imports" in package.json. An app's bundler would follow a path in tsconfig.json.
declare module "#embedded" {
  export function lateStartFile(
    neighbours: (string | undefined)[],
    requireAt: (file: string) => NodeJS.Require,
  ): string;
}
