// Builds a folder again whenever its files change. It polls, because a recursive fs.watch on Linux would watch all
// of node_modules, and no event arrives through some container mounts.

import { stateOf } from "../../common/files/file-state.js";
import { messageOf, Problem } from "../../common/messages/problem.js";
import type { Address } from "../../common/url/address.js";
import { type Build, buildFolder } from "../build/build.js";
import { type BuildRequest, sourceFilesIn } from "../build/project.js";

const POLL_MS = 150;

export interface BuildListener {
  built(build: Build): void;
  failed(message: string): void;
}

function listFiles(folder: string): string[] {
  try {
    return sourceFilesIn(folder);
  } catch {
    // A folder was removed while it was read. The build that follows reports it, if it is still gone.
    return [];
  }
}

/** Resolves after the first build, with a function that stops the watching. Bad flags reject instead. */
export async function watchBuilds(
  request: BuildRequest,
  base: Address,
  listener: BuildListener,
): Promise<() => void> {
  /** Each file as it was before the build read it, so that a change during a build starts another. */
  const versions = new Map<string, string>();
  const note = (file: string): void => {
    if (!versions.has(file)) versions.set(file, stateOf(file));
  };
  const warned = new Set<string>();
  const warn = (message: string): void => {
    if (!warned.has(message)) request.warn(message);
    warned.add(message);
  };
  const build = async (isFirst: boolean): Promise<void> => {
    versions.clear();
    for (const file of listFiles(request.folder)) note(file);
    try {
      listener.built(await buildFolder({ ...request, warn, onRead: note }, base));
    } catch (error) {
      if (isFirst && error instanceof Problem && error.exitCode === 2) throw error;
      listener.failed(messageOf(error));
    }
  };
  const hasChanged = (): boolean =>
    listFiles(request.folder).some((file) => !versions.has(file)) ||
    [...versions].some(([file, version]) => stateOf(file) !== version);

  let isStopped = false;
  const poll = async (): Promise<void> => {
    if (!isStopped && hasChanged()) await build(false);
    if (!isStopped) setTimeout(poll, POLL_MS);
  };
  await build(true);
  setTimeout(poll, POLL_MS);
  return () => {
    isStopped = true;
  };
}
