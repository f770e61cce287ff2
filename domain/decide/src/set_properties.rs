//! Which of the properties in a command change anything.

use techlog_model::text::excerpt;
use techlog_model::{Code, Ref, Refusal, Time, Values, limits};

use crate::context::DecisionContext;

/// Keeps those of `given` that change what `owner` has, which is `held`. A value with a stated time is a
/// change unless the same value was already given for that time.
pub(crate) fn changes(
    context: &DecisionContext,
    (owner, held): (&Ref, &Values),
    mut given: Values,
    stated_at: Option<Time>,
) -> Result<Values, Refusal> {
    if let Some((name, _)) = given.iter().find(|(_, value)| value.to_string().len() > limits::PROPERTY_BYTES)
    {
        let (name, most) = (excerpt(name), limits::PROPERTY_BYTES);
        return Err(
            Code::TooLarge.because(format!("the property `{name}` is over the limit of {most} bytes"))
        );
    }
    given.retain(|name, value| match stated_at {
        // An older file must not undo a correction, so for an import any earlier value counts too.
        Some(at) if context.imported => !context.facts.property_set_at(owner, name, at).contains(value),
        Some(at) => context.facts.property_set_at(owner, name, at).first() != Some(value),
        None => held.get(name).cloned().unwrap_or_default() != *value,
    });
    let mut after = held.clone();
    given.iter().for_each(|(name, value)| after.set(name, value.clone()));
    if after.iter().len() > limits::PROPERTIES_PER_ITEM {
        let (id, most) = (excerpt(&owner.id), limits::PROPERTIES_PER_ITEM);
        return Err(Code::TooLarge.because(format!("`{id}` would be over the limit of {most} properties")));
    }
    Ok(given)
}
