import * as data from "./data.mjs";
import * as servers from "./servers.mjs";
import * as utilities from "./utilities.mjs";

/** For each library, a function that loads it, uses it and gives plain data. */
export const PROBES = { ...servers.PROBES, ...data.PROBES, ...utilities.PROBES };
