// Unsent samples in IndexedDB. Browsers close its connection, and even empty it, whenever they like.

/** @import {Sample} from "./protocol" */
/** @typedef {{stream: string, seq: number, wallS: number, sample: Sample}} Stored */

const RETRY_AFTER_MS = 2000;

export class SampleStore {
  /** What the disk has yet to learn: a sample by its key, or null to delete it. @type {Map<string, Stored | null>} */
  #changes = new Map();
  /** @type {IDBDatabase | null} */
  #database = null;
  #writing = false;
  #car;
  /** @type {((stored: Stored[]) => void) | null} */
  #onFound;
  #onEmptied;

  /**
   * @param {string} car
   * @param {(stored: Stored[]) => void} onFound Is given, once, what earlier pages left.
   * @param {() => void} onEmptied
   */
  constructor(car, onFound, onEmptied) {
    this.#car = car;
    this.#onFound = onFound;
    this.#onEmptied = onEmptied;
    this.#write();
  }

  /** @param {Stored} stored */
  put(stored) {
    this.#changes.set(JSON.stringify([stored.stream, stored.seq]), stored);
    this.#write();
  }

  /** @param {string} stream @param {number} seq */
  delete(stream, seq) {
    const key = JSON.stringify([stream, seq]);
    if (!this.#changes.delete(key)) this.#changes.set(key, null);
    this.#write();
  }

  /** What piles up during one transaction shares the next. What fails is tried again. */
  async #write() {
    if (this.#writing) return;
    this.#writing = true;
    for (let failures = 0; this.#changes.size || !this.#database; ) {
      /** @type {Map<string, Stored | null>} */
      let changes = new Map();
      try {
        const database = this.#database ?? (await this.#open());
        [changes, this.#changes] = [this.#changes, changes];
        await this.#commit(database, changes);
        failures = 0;
      } catch {
        this.#database?.close();
        this.#database = null;
        // A sample that was deleted meanwhile has never been stored.
        for (const [key, stored] of changes)
          if (stored && this.#changes.get(key) === null) this.#changes.delete(key);
          else this.#changes.set(key, stored);
        // Where storage is forbidden or full, memory has to do.
        if (failures++) await new Promise((resolve) => setTimeout(resolve, RETRY_AFTER_MS));
      }
    }
    this.#writing = false;
  }

  /** @returns {Promise<IDBDatabase>} */
  #open() {
    return new Promise((resolve, reject) => {
      const opening = indexedDB.open("driver");
      opening.onupgradeneeded = () => {
        opening.result.createObjectStore("samples");
        this.#onEmptied();
      };
      opening.onerror = reject;
      opening.onsuccess = () => {
        const database = opening.result;
        database.onclose = database.onversionchange = () => {
          database.close();
          this.#database = null;
          this.#write();
        };
        this.#database = database;
        resolve(database);
      };
    });
  }

  /** @param {IDBDatabase} database @param {Map<string, Stored | null>} changes */
  async #commit(database, changes) {
    const transaction = database.transaction("samples", "readwrite");
    const store = transaction.objectStore("samples");
    const reading = this.#onFound && store.getAll(IDBKeyRange.bound([this.#car], [this.#car, []]));
    for (const [key, stored] of changes) {
      const fullKey = [this.#car, ...JSON.parse(key)];
      if (stored) store.put(stored, fullKey);
      else store.delete(fullKey);
    }
    await new Promise((resolve, reject) => {
      transaction.oncomplete = resolve;
      transaction.onabort = reject;
    });
    if (reading) this.#onFound?.(reading.result);
    this.#onFound = null;
  }
}
