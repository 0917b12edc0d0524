/** Stands as the `type` of an `import source`. */
export const SOURCE_PHASE = "source phase";
