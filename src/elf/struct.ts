type FieldType = 'u8' | 'u16' | 'u32' | 'word';
type Fields = Record<string, FieldType>;

/** Address-sized fields are bigints in both classes of file, so that no 64-bit value is rounded. */
export type Decoded<F extends Fields> = { -readonly [K in keyof F]: F[K] extends 'word' ? bigint : number };

export interface Encoding {
  readonly bits: 32 | 64;
  readonly littleEndian: boolean;
}

/** A record of packed fields, in the order in which they are declared. */
export class Struct<const F extends Fields> {
  readonly size: number;
  private readonly fields: { name: string; offset: number; width: number; isWord: boolean }[] = [];

  constructor(
    fields: F,
    private readonly encoding: Encoding,
  ) {
    let offset = 0;
    for (const [name, type] of Object.entries(fields)) {
      const width = { u8: 1, u16: 2, u32: 4, word: encoding.bits / 8 }[type];
      this.fields.push({ name, offset, width, isWord: type === 'word' });
      offset += width;
    }
    this.size = offset;
  }

  /** Returns undefined if the record does not lie wholly inside `bytes`. */
  read(bytes: Uint8Array, at: number): Decoded<F> | undefined {
    if (at + this.size > bytes.length) return undefined;
    const record: Record<string, number | bigint> = {};
    for (const { name, offset, width, isWord } of this.fields) {
      let value = 0n;
      for (let i = width - 1; i >= 0; i--) value = (value << 8n) | BigInt(bytes[at + offset + this.place(i, width)]);
      record[name] = isWord ? value : Number(value);
    }
    return record as Decoded<F>;
  }

  encode(record: Decoded<F>): Uint8Array {
    const bytes = new Uint8Array(this.size);
    this.write(bytes, 0, record);
    return bytes;
  }

  write(bytes: Uint8Array, at: number, record: Decoded<F>): void {
    for (const { name, offset, width } of this.fields) {
      const value = BigInt(record[name]);
      for (let i = 0; i < width; i++)
        bytes[at + offset + this.place(i, width)] = Number((value >> BigInt(8 * i)) & 0xffn);
    }
  }

  /** Returns where the byte of the given significance lies in its field. */
  private place(significance: number, width: number): number {
    return this.encoding.littleEndian ? significance : width - 1 - significance;
  }
}
