/** The types that several scripts share. This file is read only by the type checker. */

interface ServerNode {
  name: string;
  servers: number;
  serviceRate: number;
  /** The most jobs that the node holds, with those in service. */
  capacity: number;
}

interface System {
  arrivalRate: number;
  abandonmentRate: number;
  outsourcingCost: number;
  /** Whether service must begin ("dbs") or end ("des") by the deadline. */
  deadline: string;
  nodes: ServerNode[];
}

/** A node without a capacity. Its first `safe` jobs cannot abandon. */
interface Queue {
  servers: number;
  serviceRate: number;
  abandonmentRate: number;
  safe: number;
}

/** A number for each state s and action a, at 3s + a. Action 0 outsources, and k is node k. */
type ActionTable = Float64Array;

/** The probability of each action in each state. */
type Policy = ActionTable;

interface Mdp {
  system: System;
  queues: Queue[];
  size: number;
  /** How much the number of the state grows with one more job at each node. */
  strides: number[];
  /** The job counts of each state. */
  states: number[][];
  /** The rate at which jobs leave each node in each state. */
  deaths: number[][];
  rewards: ActionTable;
  /** The state just after each action, in the order of an `ActionTable`. */
  successors: Int32Array;
}

interface Evaluation {
  profit: number;
  outsourced: number;
  refunded: number;
  /** The share of the jobs that arrive in each state. */
  occupancy: Float64Array;
}

interface Score extends Evaluation {
  /** How many percent the profit lies below the optimum. */
  gap: number;
}

/** Where an algorithm stands: its values, the policy that is greedy for them, and their bounds. */
interface Iterate {
  values: Float64Array;
  policy: Policy;
  bounds: number[];
}

interface Solved {
  mdp: Mdp;
  profit: number;
  /** What each action costs over the best one. */
  regrets: ActionTable;
  /** By name: the optimal policy and the index policies. */
  policies: Record<string, Policy>;
  /** Their gaps, in percent. */
  gaps: Record<string, number>;
}

/** What `cloudroute lab` writes into the page. */
interface Settings {
  system: System;
  /** By rate, if the system's file had units: a mean time in the unit, or a rate per unit. */
  units: Partial<Record<string, { isTime: boolean; name: string; seconds: number }>>;
  maxCapacity: number;
  policies: Record<string, { name: string; summary: string }>;
  /** The colour of each action, and those of a chart's lines. */
  fills: string[];
  lines: string[];
}

interface Painting {
  /** The weights of the actions, by job counts, so that a painting outlasts a change of system. */
  cells: ReadonlyMap<string, number[]>;
  /** The name of the policy that it began as. */
  source: string;
}

interface Panel {
  /** Show a system, with any work that was done on it before. */
  load(solved: Solved): void;
  /** Act on a key, wherever the focus is, and say whether it meant something. */
  press?(event: KeyboardEvent): boolean;
  /** Stop whatever is running. */
  pause?(): void;
}

interface Cell {
  /** Vertical stripes, each with its colour and its share of the width. */
  stripes: { colour: string; share: number }[];
  /** Its text, and then any shorter forms for a cell that is too small. */
  texts: string[];
  /** Whether the colour is so dark that the text must be white. */
  isDark?: boolean;
  /** The area of a white disc, from 0 to 1. */
  disc?: number;
}

interface Series {
  label: string;
  colour: string;
  dashes?: string;
  /** The points of a curve, or the height of a horizontal line. */
  points: number[][] | number;
}
