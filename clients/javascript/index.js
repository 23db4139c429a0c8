// The JavaScript client of nextrun. index.d.ts describes its public interface.

import { ClientError, Connection } from "./connection.js";
import { Spool } from "./spool.js";
import { Retry, Worker, workerName } from "./worker.js";

export { ClientError, Retry };

export class Client {
  #connection;
  #spool;

  constructor(url = process.env.NEXTRUN_SERVER, { token = process.env.NEXTRUN_TOKEN, spool, patience = 900 } = {}) {
    this.#connection = new Connection(url, token, patience);
    this.#spool = spool || process.env.NEXTRUN_SPOOL || ".nextrun";
  }

  async create(definition) {
    return new Session(this.#connection, await this.#connection.request("POST", "", definition), this.#spool);
  }

  async session(name) {
    const answer = await this.#connection.request("GET", `/${encodeURIComponent(name)}?wait=0`);
    return new Session(this.#connection, answer, this.#spool);
  }
}

class Session {
  #call;
  #outputs;
  #spool;
  #worker = workerName();
  #recovered = false;

  constructor(connection, answer, folder) {
    this.name = answer.name;
    this.#call = (method, route, body, options) => connection.request(method, `/${answer.name}${route}`, body, options);
    this.#outputs = answer.outputs.map(({ name }) => name);
    this.#spool = new Spool(folder, answer, (body, options) => this.#call("POST", "/results", body, options));
  }

  status() {
    return this.#call("GET", "");
  }

  async predict(points) {
    return (await this.#call("POST", "/predictions", { points })).predictions;
  }

  async ask(count = 1, { leaseSeconds = 600 } = {}) {
    if (!this.#recovered) await this.#spool.recover();
    this.#recovered = true;
    return (await this.#call("POST", "/next", { worker: this.#worker, count, lease_seconds: leaseSeconds })).runs;
  }

  async tell(run, outputs, { failure, retry, metadata } = {}) {
    const result = failure === undefined ? this.#result(run, outputs) : { ...about(run), failure, retry };
    await this.#spool.tell({ ...result, metadata });
  }

  async run(simulate, { parallel = 1, leaseSeconds = 600, maxFailures = 8 } = {}) {
    if (![parallel, leaseSeconds, maxFailures].every((value) => value > 0)) {
      throw new RangeError("parallel, leaseSeconds and maxFailures must be positive");
    }
    const result = (run, outputs) => this.#result(run, outputs);
    const parts = { call: this.#call, spool: this.#spool, result, simulate, leaseSeconds, maxFailures };
    return new Worker(parts).work(parallel);
  }

  #result(run, returned) {
    const values = typeof returned === "number" ? [returned] : returned;
    if (values && typeof values === "object" && !(Symbol.iterator in values)) return { ...about(run), outputs: values };
    if (typeof values === "string" || values?.length !== this.#outputs.length) {
      throw new TypeError(`expected the outputs ${this.#outputs.join(", ")}, but got ${JSON.stringify(returned)}`);
    }
    return { ...about(run), outputs: Object.fromEntries(this.#outputs.map((name, index) => [name, values[index]])) };
  }
}

// With the inputs beside the id, the server can tell a result that was meant for another session.
const about = ({ id, inputs, fidelity }) => ({ run: id, inputs, fidelity });
