// Made at build time by scripts/generated-modules.mjs.

declare module "generated:policy-validator" {
  export const validate: { (value: unknown): boolean; errors?: import("ajv").ErrorObject[] | null };
}

declare module "generated:policy-check" {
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
