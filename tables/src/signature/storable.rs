//! Refuses a row type whose rows could be written but not read back.

use std::any::type_name;

use super::probe::Shape;
use super::sample::{Sample, TRIES};
use super::{Part, parts_of};
use crate::Row;
use crate::error::Error;
use crate::row::{decode_row, encode_row};

/// Runs the row type's serde impls on made-up input.
pub fn check_storable<R: Row>() -> Result<(), Error> {
    let refuse =
        |why: String| Err(Error::Encoding(format!("{} cannot be a row: {why}", type_name::<R>())));
    if let Some(place) = self_describing_part(&parts_of::<R>()) {
        return refuse(format!(
            "`{place}` needs a self-describing format, as `flatten`, `untagged` and `tag` do"
        ));
    }
    // What only one of the two impls skips does not show in the shape.
    for row in (0..TRIES).filter_map(|nth| R::deserialize(Sample::new(nth)).ok()) {
        let mut bytes = Vec::new();
        if encode_row(&row, &mut bytes).is_ok()
            && let Err(Error::Encoding(cause)) = decode_row::<R>(&bytes)
        {
            return refuse(format!(
                "it does not read back what it writes; is a field or variant skipped? ({cause})"
            ));
        }
    }
    Ok(())
}

/// The names that lead to the first such part.
fn self_describing_part(parts: &[Part]) -> Option<String> {
    let found = parts.iter().find(|part| matches!(part.shape, Some(Shape::SelfDescribing)))?;
    let (mut outer, mut names) = (&parts[0], vec!["row"]);
    for step in &found.path {
        if let Some(Shape::Struct(children) | Shape::Enum(children)) = outer.shape {
            names.push(children[step.child]);
        }
        outer = &parts[outer.children.start + step.child];
    }
    Some(names.join("."))
}
