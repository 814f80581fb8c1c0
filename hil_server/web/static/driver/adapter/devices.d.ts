// The table's shape, a port, and Web Bluetooth as far as it is used: TypeScript's own library lacks it.

export type Role = "speed" | "volts" | "amps";

export interface BitField extends Partial<Record<"bix" | "mul" | "div" | "add" | "nullmin" | "nullmax", number>> {
  len: number;
  blsb?: boolean;
  sign?: boolean;
}

export interface Table extends Record<"fuel_rates" | "air_flows" | "measured_lambdas", string[]> {
  pids: Record<string, { pid: string; bytes: number; fields: (BitField & { flag?: number })[] }>;
  fuels: Record<"petrol" | "diesel", Record<"air_ratio" | "density_g_per_l", number>>;
  fuel_codes: Record<string, number[]>;
  lambda: Record<"richest" | "saturated" | "max_saturated_share", number>;
  battery: Record<"min_v" | "max_v" | "max_kw" | "standing_kw" | "kw_per_kmh", number>;
  signal_sets: Record<"traction" | "read_request" | "standard_header", string> & {
    roles: Record<Role, { metric: string; name: string; units: Record<string, number> }>;
    keys: Record<string, string>;
  };
}

export interface Characteristic extends EventTarget {
  properties: Record<"notify" | "indicate" | "write" | "writeWithoutResponse", boolean>;
  value: DataView;
  startNotifications(): Promise<unknown>;
  writeValueWithResponse(bytes: Uint8Array): Promise<void>;
  writeValueWithoutResponse(bytes: Uint8Array): Promise<void>;
}

export interface Service {
  uuid: string;
  getCharacteristics(): Promise<Characteristic[]>;
}

export interface BluetoothDevice extends EventTarget {
  gatt: { connect(): Promise<{ getPrimaryServices(): Promise<Service[]> }>; disconnect(): void };
}

declare global {
  interface Navigator {
    bluetooth: {
      getAvailability?(): Promise<boolean>;
      requestDevice(options: { acceptAllDevices: true; optionalServices: string[] }): Promise<BluetoothDevice>;
    };
  }
}

/** A way to an adapter, which can be opened any number of times. */
export interface Port {
  /** Each `guess` tries other settings, such as a baud rate. `onDrop` is called if the way breaks. */
  open(guess: number, onBytes: (bytes: Uint8Array) => void, onDrop: () => void): Promise<void>;
  /** Set while the system may be asking the driver to pair. It settles when that is over. */
  pairing?: Promise<unknown> | null;
  write(bytes: Uint8Array): Promise<void>;
  close(): Promise<void>;
}
