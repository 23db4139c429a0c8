export type Point = Record<string, number | string>;

/** By name, or in the session's order. null, NaN and Infinity mean that an output is missing. */
export type Outputs = Record<string, number | null> | ArrayLike<number | null> | number;

export interface Run {
  id: number;
  inputs: Point;
  /** Only in a session with fidelities. */
  fidelity?: string;
}

export interface Prediction {
  /** `low` and `high` bound a 95% interval. An output with no emulator yet is null. */
  outputs: Record<string, { mean: number; sd: number; low: number; high: number } | null>;
  extrapolated: boolean;
  failure_chance: number;
}

export interface Status {
  name: string;
  status: string;
  reason: string | null;
  counts: Record<string, number>;
  estimated_error: Record<string, number | null>;
  warnings: string[];
  [field: string]: unknown;
}

/** A nextrun server. The address and the token default to NEXTRUN_SERVER and NEXTRUN_TOKEN. */
export class Client {
  constructor(
    url?: string,
    options?: {
      token?: string;
      /** The folder where results wait to be acknowledged: NEXTRUN_SPOOL, or else ".nextrun". */
      spool?: string;
      /** Seconds to wait for a server that is away or overloaded: 900. */
      patience?: number;
    },
  );
  /** Creates a session, or joins the one that has this very definition. */
  create(definition: { name: string; inputs: object[]; outputs: object[]; [field: string]: unknown }): Promise<Session>;
  session(name: string): Promise<Session>;
}

export interface Session {
  readonly name: string;
  status(): Promise<Status>;
  predict(points: Point[]): Promise<Prediction[]>;
  /** Reserves runs until this object holds `count`, and gives all that it holds; none when the session is done. */
  ask(count?: number, options?: { leaseSeconds?: number | null }): Promise<Run[]>;
  /** Reports the outputs or the failure of a run, or of a point that nobody asked for. */
  tell(
    run: Omit<Run, "id"> & { id?: number },
    outputs: Outputs | null,
    options?: { failure?: string; retry?: boolean; metadata?: unknown },
  ): Promise<void>;
  /**
   * Runs `simulate` until the session is done, and gives the reason. An exception is a failed run.
   * SIGINT and SIGTERM abort `signal` and give the unfinished runs back.
   */
  run(
    simulate: (inputs: Point, run: Run & { signal: AbortSignal }) => Outputs | Promise<Outputs>,
    options?: { parallel?: number; leaseSeconds?: number; maxFailures?: number },
  ): Promise<string | null>;
}

/** A refusal, with its HTTP `status`; or a server that stays away, or a simulator that always fails. */
export class ClientError extends Error {
  status?: number;
}

/** Thrown by a simulator for trouble that is not its point's fault. */
export class Retry extends Error {}
