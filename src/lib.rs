#![allow(dead_code, unused_imports)]
mod base;
mod catalog;
mod fetch;
mod plan;
mod transaction;
