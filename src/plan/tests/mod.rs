//! Tests of the planner: written cases, random repositories, real indexes and libsolv.

mod cases;
mod corpus;
mod libsolv;
mod properties;
