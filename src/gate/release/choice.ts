import type { ContentSource, Signature } from "../../audit/record.js";
import type { Refusal } from "../../common/messages/refusal.js";
import type { Content } from "../../verify/content.js";
import type { Release } from "../../verify/release.js";

/** A head that the scope's signers have signed for the scope's base. */
export interface Head {
  release: Release;
  content: Content;
  signatures: Signature[];
}

/** The release that one walk takes a scope's modules from. */
export interface Choice {
  head: Head;
  source: ContentSource;
  /** Until when it may be chosen again with no request. */
  freshUntil: number;
  /** Why what the origin has begun to serve is not taken. */
  heldBack?: Refusal;
  /** The origin is down, so nothing newer is known of. */
  isOutage?: boolean;
}
