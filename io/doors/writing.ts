// For the modes that write an archive.

export { append, update } from "../fs/edit/append.ts";
export { deleteMembers } from "../fs/edit/delete.ts";
export { save } from "../fs/edit/save.ts";
export { walkTree } from "../fs/pack/read_tree.ts";
export type { Visit, Visitor } from "../fs/pack/visit.ts";
export { streamArchive } from "../write/write_tar.ts";
export type { WriteRules } from "../write/writer.ts";
