import { pack } from 'tar-stream';

/** Each member is a tar header, with `text` for its contents. */
export async function tar(members: object[]) {
  const archive = pack();
  for (const { text = '', ...header } of members) archive.entry({ mtime: new Date(0), ...header }, text);
  archive.finalize();
  const chunks = [];
  for await (const chunk of archive) chunks.push(chunk);
  return Buffer.concat(chunks);
}
