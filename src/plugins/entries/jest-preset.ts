import { distFile } from "../../common/files/paths.js";

// A resolver alone, so that no `transform` of the project's can come before it or take its place.
export = { resolver: distFile("jest-resolver.cjs") };
