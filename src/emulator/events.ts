/** How a machine stopped by itself. */
export interface Halt {
  /** `finished`: its one program exited, or it powered off. `failed`: that program was refused or killed, or it powered off with a failure. */
  readonly outcome: 'finished' | 'failed' | 'panic' | 'power-cut';
  readonly reason?: string;
  /** What the program gave to exit, on a target where exit takes a status. */
  readonly status?: number;
}
