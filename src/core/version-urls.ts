// Node loads each URL once, so every further version of a module gets a fragment that extmod adds.

const PRELINKED_MARK = "#extmod-u1";
const VERSION_MARK = /[#&]extmod-[bciprtu]?\d+$/;

/** The URL that a version was asked for by. */
export function withoutVersion(url: string): string {
  return url.includes("#") ? url.replace(VERSION_MARK, "") : url;
}

/** The URL that Node knows the prelinked graph of `root` by. No import can name it. */
export function prelinkedUrl(root: string): string {
  return root + PRELINKED_MARK;
}

export function isPrelinkedUrl(url: string): boolean {
  return url.endsWith(PRELINKED_MARK);
}
