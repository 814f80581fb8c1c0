// Samples until the server acknowledges them: in memory for sending, and stored to outlive the page.

/** @import {Batch, Sample} from "./protocol" */
import { nowS } from "./clock.js";
import { SampleStore } from "./sample_store.js";

const MAX_BATCH = 200;

export class Backlog {
  stream = crypto.getRandomValues(new Uint32Array(4)).join("-");
  #nextSeq = 0;
  /** Oldest first. @type {Batch[]} */
  #waiting = [];
  /** In the order of sending. @type {Batch[]} */
  #sent = [];
  #store;

  /** @param {string} car */
  constructor(car) {
    this.#store = new SampleStore(
      car,
      (stored) => this.#inherit(stored),
      () => [...this.#waiting, ...this.#sent].map((batch) => this.#keep(batch)),
    );
  }

  get size() {
    return [...this.#waiting, ...this.#sent].reduce((sum, batch) => sum + batch.samples.length, 0);
  }

  /** @param {Sample} sample */
  add(sample) {
    const batch = { first_seq: this.#nextSeq++, samples: [sample] };
    this.#keep(batch);
    append(this.#waiting, batch);
  }

  /** The newest batch that waits, which counts as sent from now on. */
  take() {
    const batch = this.#waiting.pop();
    if (batch) this.#sent.push(batch);
    return batch;
  }

  /** Whether a current sample would have to queue behind what is under way. */
  get busy() {
    return this.#sent.reduce((sum, batch) => sum + batch.samples.length, 0) >= MAX_BATCH;
  }

  /** For when the socket is gone. */
  takeBack() {
    for (const batch of this.#sent.splice(0)) append(this.#waiting, batch);
  }

  /** @param {number} firstSeq @param {number} count */
  acknowledge(firstSeq, count) {
    const index = this.#sent.findIndex(
      (sent) => sent.first_seq === firstSeq && sent.samples.length === count,
    );
    if (index < 0) return;
    // Answers keep their order, so any batch before this one was refused. It stays stored for the next page.
    const stream = this.#sent.splice(0, index + 1)[index].of_stream ?? this.stream;
    for (let seq = firstSeq; seq < firstSeq + count; seq++) this.#store.delete(stream, seq);
  }

  /** @param {Batch} batch */
  #keep({ of_stream: stream = this.stream, first_seq, samples }) {
    const wallOffsetS = Date.now() / 1000 - nowS();
    for (const [index, sample] of samples.entries())
      this.#store.put({ stream, seq: first_seq + index, wallS: sample.t_s + wallOffsetS, sample });
  }

  /** @param {import("./sample_store.js").Stored[]} stored */
  #inherit(stored) {
    // Only the wall clock connects two pages.
    const offsetS = nowS() - Date.now() / 1000;
    /** @type {Batch[]} */
    const batches = [];
    for (const { stream, seq, wallS, sample } of stored)
      append(batches, { of_stream: stream, first_seq: seq, samples: [{ ...sample, t_s: wallS + offsetS }] });
    this.#waiting = batches.concat(this.#waiting);
  }
}

/** @param {Batch[]} batches @param {Batch} batch */
function append(batches, batch) {
  const last = batches.at(-1);
  const follows = last?.first_seq === batch.first_seq - (last?.samples.length ?? 0);
  if (
    follows &&
    last.of_stream === batch.of_stream &&
    last.samples.length + batch.samples.length <= MAX_BATCH
  )
    last.samples.push(...batch.samples);
  else batches.push(batch);
}
