// A hard link names the content that its target had at that point in the
// archive or, if it had none yet, the first that it gets.

import { type Member, normal } from "./members.ts";

/** The position of the member that a hard link names directly, or -1. */
export function targetOf(members: Member[], at: number): number {
  const name = normal(members[at].content);
  const isNamed = ({ path }: Member) => normal(path) === name;
  const earlier = members.findLastIndex((each, i) => i < at && isNamed(each));
  if (earlier >= 0) return earlier;
  return members.findIndex((each, i) => i > at && isNamed(each));
}

/** The positions from a member on through its links. Without content, it ends in -1. */
export function chainOf(members: Member[], at: number): number[] {
  const chain = [at];
  while (members[at]?.type === "hardlink") {
    at = targetOf(members, at);
    if (chain.includes(at)) at = -1;
    chain.push(at);
  }
  return chain;
}

/**
 * Whether the rule can be read two ways: a link leads to a link that is still
 * waiting for content when another member takes its name.
 */
export function isAmbiguous(members: Member[], at: number): boolean {
  const chain = chainOf(members, at);
  return chain.slice(1, -1).some((link, i) => {
    const rest = chain.slice(i + 1);
    const end = rest.includes(-1) ? Infinity : Math.max(...rest);
    return members.slice(link + 1, end + 1).some(({ path }) =>
      normal(path) === normal(members[link].path)
    );
  });
}

/** The member whose content this one has, if the rule gives it any. */
export function originOf(members: Member[], at: number): Member | undefined {
  if (members[at].type !== "hardlink") return members[at];
  const origin = members[chainOf(members, at).at(-1)!];
  if (origin?.type === "directory" || isAmbiguous(members, at)) return;
  return origin;
}
