//! Tests of changing a target while things go wrong: faults, full disks and concurrent changes.

mod faults;
mod full_disks;
mod recovery;
mod stale_plans;
mod undo_properties;
