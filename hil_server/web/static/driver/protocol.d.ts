// The wire messages of obd_client/messages.py, as far as this page uses them.

export interface Ahead {
  cars: { gap_m: number; speed_kmh: number; real: boolean }[];
  bend: { distance_m: number; speed_kmh: number; side: "left" | "right" } | null;
}

export interface Display {
  server_s: number;
  ttl_s: number;
  name: string;
  state: "waiting" | "advice_off" | "advising" | "off_route" | "lost" | "over";
  advice_kmh: number | null;
  cue: string | null;
  red_flag: boolean;
  held_by: string | null;
  withheld: string | null;
  withheld_text: string | null;
  fix_problem: string | null;
  speed_kmh: number | null;
  gap_m: number | null;
  gap_warning: boolean;
  leader_real: boolean;
  hazard: string | null;
  hazard_m: number | null;
  sign: string | null;
  sign_kmh: number | null;
  next_kmh: number | null;
  signal: string | null;
  signal_m: number | null;
  ahead: Ahead | null;
  needs_position: boolean;
  private_cost: boolean;
}

export interface Consumption {
  fuel_rate_lph?: number;
  battery_power_kw?: number;
  fuel_type?: "petrol" | "diesel";
  consumption_source?: string;
}

export interface Sample extends Consumption {
  t_s: number;
  obd_speed_kmh?: number;
  gps_speed_kmh?: number | null;
  lat?: number;
  lon?: number;
  heading_deg?: number | null;
  accuracy_m?: number | null;
  altitude_m?: number | null;
}

export type Fix = Sample & { lat: number; lon: number };

/** Samples with consecutive numbers. `of_stream` is set if an earlier page numbered them. */
export interface Batch {
  of_stream?: string;
  first_seq: number;
  samples: Sample[];
}

export type ServerMessage =
  | ({ type: "display" } & Display)
  | { type: "pong"; sent_s: number; server_s: number }
  | { type: "ack"; first_seq: number; count: number };

export type Ending = "replaced" | "revoked" | "outdated";
