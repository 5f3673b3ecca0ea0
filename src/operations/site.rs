//! What reading and changing a target take, in this process or in an elevated one.

use crate::ledger::Store;
use crate::systems::{Context, System};

pub struct Site<'a> {
    pub system: &'static dyn System,
    pub cx: Context<'a>,
    pub store: Store,
}
