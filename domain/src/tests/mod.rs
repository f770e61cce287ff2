//! Tests of all the layers together, through a site.

mod given;
mod order;
mod projectors;
mod records;
mod worker;
