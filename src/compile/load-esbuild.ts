/** Most runs compile nothing, so esbuild is loaded at its first use. */
export const loadEsbuild = (): typeof import("esbuild") => require("esbuild");
