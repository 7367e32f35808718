import { once } from 'node:events';
import { linkSync, readFileSync, renameSync, utimesSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { execa } from 'execa';
import { beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { ElfFile } from '../../dist/elf/elf-file.js';
import { PcMachine } from '../../dist/emulator/machine/pc.js';
import { mkfs } from '../../dist/index.js';
import { parseCommandLine } from '../../dist/qemu/command-line.js';
import { SerialGuest } from '../../dist/qemu-compat/serial-guest.js';
import { tinyKernel } from '../boot/tiny-kernel.js';
import { bootSector } from '../emulator/cpu/x86/pc.js';
import { folder, inProject } from '../support/host.js';

const VIRT =
  '-machine virt -bios none -kernel kernel -m 128M -smp 3 -nographic -global virtio-mmio.force-legacy=false ' +
  '-drive file=fs.img,if=none,format=raw,id=x0 -device virtio-blk-device,drive=x0,bus=virtio-mmio-bus.0';
const parse = (text) => parseCommandLine(text.split(' '));
const soon = (check) => vi.waitFor(check, { timeout: 20_000, interval: 10 });

describe('the command line', () => {
  it('reads those of course Makefiles', () => {
    expect(parse(`${VIRT} -S -gdb tcp::25000`)).toEqual({
      ...{ machine: 'virt', kernel: 'kernel', memory: '128M', cpus: 3, gdbPort: 25000, isHeld: true },
      ...{ drives: [{ path: 'fs.img', id: 'x0' }], virtioDrive: 'x0' },
    });
    const drives = [
      { path: 'fs.img', index: 1 },
      { path: 'xv6.img', index: 0 },
    ];
    const disks = drives.map(({ path, index }) => `-drive file=${path},index=${index},media=disk,format=raw`).join(' ');
    expect(parse(`-serial mon:stdio ${disks} -smp 2 -m 512`)).toEqual({ drives, cpus: 2, memory: '512' });
    expect(parse('-parallel mon:stdio -hdb fs.img xv6.img -s -p 26000')).toEqual({ drives, gdbPort: 26000 });
    expect(parse('--smp sockets=2,cores=2 -drive file=a,,b')).toEqual({ cpus: 4, drives: [{ path: 'a,b', index: 0 }] });
  });

  it.each([
    ['-netdev socket,id=net0 -device rtl8139,netdev=net0', 'has no socket (-netdev), no rtl8139 (-device)'],
    ['-drive file=a,format=qcow2', 'has no format=qcow2 (-drive)'],
    ['-machine raspi3b', 'has no raspi3b (-machine)'],
    ['-bios default', 'has no -bios default'],
    ['-gdb tcp:0.0.0.0:1234', 'on loopback'],
    ['-gdb tcp::99999', 'port 99999'],
    ['-constructor', 'has no -constructor'],
    ['-smp', '-smp needs a value'],
  ])('refuses %s by name', (text, message) => expect(() => parse(text)).toThrow(message));
});

describe('xv6-qemu', () => {
  let kernel;
  beforeAll(async () => void (kernel = readFileSync(await tinyKernel())));
  const newTree = () => folder({ kernel, 'fs.img': new Uint8Array(4096) });

  function start(at, text) {
    const options = { cwd: at(), reject: false, all: true, stdin: 'pipe' };
    const process = execa(inProject('bin/qemu.js'), text.split(' '), options);
    onTestFinished(() => void process.kill('SIGKILL'));
    let output = '';
    process.all.on('data', (bytes) => (output += bytes));
    const prints = (pattern) => soon(() => (expect(output).toMatch(pattern), pattern.exec(output)));
    return { process, prints, type: (keys) => process.stdin.write(keys) };
  }

  it('answers the questions of Makefiles, and says what it is', async () => {
    const [version, help] = await Promise.all(['--version', '-help'].map((flag) => start(folder(), flag).process));
    expect(version.stdout).toMatch(/^QEMU emulator version 7\.2\.0 \(not QEMU: xv6-qemu \d/);
    expect(help.stdout).toMatch(/is not QEMU[^]*\n-gdb /);
  });

  it('writes through, outlives its input, and locks the disk until it is killed', async () => {
    const at = newTree();
    const first = start(at, VIRT);
    first.process.stdin.end('store kept\necho stored\n');
    await first.prints(/\$ stored\n|\nstored\n/);
    expect(await start(at, VIRT).process).toMatchObject({ exitCode: 2, all: expect.stringContaining('is locked') });
    const snapshot = start(at, `${VIRT} -snapshot`);
    snapshot.type('store lost\noff 0\n');
    expect((await snapshot.process).exitCode).toBe(0);
    first.process.kill('SIGKILL');
    expect((await first.process).signal).toBe('SIGKILL');

    const next = start(at, VIRT);
    next.type('load\n');
    await next.prints(/kept\n/);
    next.type('\x01x');
    expect((await next.process).exitCode).toBe(0);
  });

  async function storing() {
    const at = newTree();
    const qemu = start(at, VIRT);
    qemu.type('store mine\necho stored\n');
    await qemu.prints(/\$ stored\n|\nstored\n/);
    return { at, qemu };
  }

  it('keeps other commands from its disk under any name, and does not mind a touch', async () => {
    const { at, qemu } = await storing();
    await expect(mkfs({ image: at('fs.img') })).rejects.toThrow(`locked: xv6-qemu (process ${qemu.process.pid})`);
    linkSync(at('fs.img'), at('link.img'));
    if (process.platform === 'linux' && !/^v20\.[5-7]\./.test(process.version))
      await expect(mkfs({ image: at('link.img') })).rejects.toThrow('locked: xv6-qemu');
    utimesSync(at('fs.img'), 1, 1);
    qemu.type('store more\noff 0\n');
    expect((await qemu.process).exitCode).toBe(0);
    expect(readFileSync(at('fs.img'), 'latin1')).toMatch(/^more/);
  });

  it("keeps the guest's disk under another name if its file was replaced", async () => {
    const { at, qemu } = await storing();
    writeFileSync(at('new'), 'theirs');
    renameSync(at('new'), at('fs.img'));
    qemu.type('\x01x');
    expect(await qemu.process).toMatchObject({ exitCode: 2, all: expect.stringContaining('fs.guest-1.img') });
    expect(readFileSync(at('fs.img'), 'latin1')).toBe('theirs');
    expect(readFileSync(at('fs.guest-1.img'), 'latin1')).toMatch(/^mine/);
  });

  it.each(['store again\n', '\x01x'])('leaves a file alone that was overwritten in place, at %j', async (keys) => {
    const { at, qemu } = await storing();
    writeFileSync(at('fs.img'), Buffer.alloc(4096, 'theirs'));
    qemu.type(keys);
    expect(await qemu.process).toMatchObject({ exitCode: 2, all: expect.stringContaining('was overwritten') });
    expect(readFileSync(at('fs.img'))).toEqual(Buffer.alloc(4096, 'theirs'));
  });

  it('keeps early keys from a kernel that is still booting', async () => {
    const source = readFileSync(inProject('test/boot/tiny-kernel.c'), 'utf8').replace(
      'print(BANNER',
      'pause(300);\nprint(BANNER',
    );
    const at = folder({ kernel: readFileSync(await tinyKernel({ source })) });
    const qemu = start(at, '-kernel kernel');
    qemu.type('off 0\n');
    expect((await qemu.process).all).toBe('a tiny kernel is booting\n$ off 0');
  });

  it('stands still at a prompt, so that a script can answer before more is printed', () => {
    const prints = [...'a$ b'].map((letter) => `mov $${letter.charCodeAt(0)}, %al; out %al, %dx`);
    const bootDisk = readFileSync(bootSector(['mov $0x3f8, %dx', ...prints, 'hlt'].join('; ')));
    const kernel = { entry: 0x7c00, segments: [{ address: 0x7c00, bytes: bootDisk }], bootDisk };
    const machine = new SerialGuest(new PcMachine({ kernel, cpus: 1, seed: 1, memoryBytes: 2 ** 24 }));
    const next = () => [machine.run(1e9), Buffer.from(machine.takeOutput()).toString()];
    expect(next()).toEqual([{ kind: 'idle', until: expect.closeTo(2e7, -5) }, 'a$ ']);
    expect(next()[1]).toBe('b');
  });

  it("boots a PC's first disk, and writes through to its second", async () => {
    const out = (port, value) => `mov $${port}, %dx; mov $${value}, %ax; out %al, %dx`;
    const write = [out(0x1f2, 1), out(0x1f3, 1), out(0x1f4, 0), out(0x1f5, 0), out(0x1f6, 0xf0), out(0x1f7, 0x30)];
    const data = 'mov $0x7c00, %si; mov $256, %cx; mov $0x1f0, %dx; rep outsw';
    const disk = readFileSync(bootSector([...write, data, out(0x3f8, 33), 'hlt'].join('; ')));
    const at = folder({ 'xv6.img': disk, 'fs.img': new Uint8Array(1024) });
    await start(at, '-nographic -smp 2 -m 16 -hdb fs.img xv6.img').prints(/^!$/);
    expect(readFileSync(at('fs.img')).subarray(512)).toEqual(disk);
  });

  it.each([
    [VIRT.replace('-smp 3', '-smp 99'), '-smp cannot be 99'],
    [VIRT.replace('drive=x0', 'drive=x1'), 'no -drive has the id x1'],
    [VIRT.replace('fs.img', 'gone.img'), 'cannot open gone.img'],
    [VIRT.replace('-machine virt', '-machine pc'), 'is not for the machine pc'],
    [`${VIRT} -hdb other.img`, 'no place for the disk other.img'],
    [`${VIRT} -S`, 'Add -gdb'],
  ])('refuses a machine that cannot be: %#', async (text, message) => {
    expect(await start(newTree(), text).process).toMatchObject({ exitCode: 2, all: expect.stringContaining(message) });
  });

  it('serves a grader that sends no acknowledgements, and survives bad packets', async () => {
    const at = newTree();
    const qemu = start(at, `${VIRT} -S -gdb tcp::0`);
    const [, port] = await qemu.prints(/127\.0\.0\.1:(\d+)\n/);
    const socket = connect(Number(port), '127.0.0.1').setEncoding('latin1');
    let heard = '';
    socket.on('data', (text) => (heard += text));
    const sumOf = (text) => (Buffer.from(text).reduce((sum, byte) => sum + byte) + 256).toString(16).slice(-2);
    const send = (text) => socket.write(`$${text}#${sumOf(text)}`);
    const ask = (text, reply) => {
      heard = '';
      send(text);
      return soon(() => expect(heard).toMatch(reply));
    };

    socket.write(`$c#00$${'m'.repeat(20_000)}#00`);
    await soon(() => expect(heard).toBe('--'));
    for (const text of ['m,', 'pffff', 'P1=0', 'Hg9', 'M0,2:00', 'm0,ffffffffff', 'Z1,,', 'vCont;x', 'G00'])
      await ask(text, /^\+\$E..#/);
    await ask('qNothing', '+$#00');
    const taken = await start(newTree(), `${VIRT} -gdb tcp::${port}`).process;
    expect(taken).toMatchObject({ exitCode: 2, all: expect.stringContaining(`port ${port} is in use`) });
    await qemu.prints(/^xv6: waiting for gdb.*\n$/);

    const { value } = ElfFile.parse(kernel).symbols.find(({ name }) => name === 'spin_for_ever');
    await ask(`Z1,${value.toString(16)},1`, '$OK#');
    send('c');
    await qemu.prints(/\$ $/);
    await sleep(50);
    expect(heard).not.toContain('$T');
    qemu.type('spin\n');
    await soon(() => expect(heard).toContain('$T05thread:1;#'));
    await qemu.prints(/\$ spin\n/);
    qemu.process.kill('SIGTERM');
    await once(socket, 'close');

    const quiet = start(newTree(), `${VIRT} -gdb tcp::${port}`);
    quiet.type('off 0\n');
    expect((await quiet.process).all).toBe('\na tiny kernel is booting\n$ off 0');
  });
});
