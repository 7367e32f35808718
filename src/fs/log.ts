import { DamagedImageError, type Disk } from './disk.js';

/**
 * Finishes the transaction that a kernel had committed when it stopped, as the kernel does when it boots.
 * The log's first block holds a count and then each block's home; the blocks themselves follow.
 */
export function replayLog(disk: Disk): void {
  const { logStart, logBlocks, blocks } = disk.layout;
  if (logBlocks === 0) return;
  const header = logStart * disk.blockBytes;
  const count = disk.view.getUint32(header, true);
  if (count >= Math.min(logBlocks, disk.blockBytes / 4)) {
    throw new DamagedImageError(`its log of ${logBlocks} blocks claims to hold ${count}`);
  }
  for (let i = 1; i <= count; i++) {
    const home = disk.view.getUint32(header + 4 * i, true);
    if (home < logStart + logBlocks || home >= blocks)
      throw new DamagedImageError(`its log has a write to block ${home}`);
    disk.block(home).set(disk.block(logStart + i));
  }
  disk.view.setUint32(header, 0, true);
}
