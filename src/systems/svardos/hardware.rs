//! Compares a package's `hwreq` field with the hardware that is configured for the target.

/// Processors from oldest to newest.
const PROCESSORS: [&str; 6] = ["8086", "186", "286", "386", "486", "586"];

/// Each graphics card, with the older cards that it is compatible with.
const GRAPHICS_CARDS: [(&str, &[&str]); 7] = [
    ("mda", &[]),
    ("hgc", &["mda"]),
    ("cga", &[]),
    ("mcga", &["cga"]),
    ("ega", &["cga", "mda"]),
    ("vga", &["ega", "mcga", "cga", "mda"]),
    ("svga", &["vga", "ega", "mcga", "cga", "mda"]),
];

pub fn is_known_hwreq(word: &str) -> bool {
    word == "fpu"
        || PROCESSORS.contains(&word)
        || GRAPHICS_CARDS.iter().any(|(card, _)| *card == word)
}

/// Returns a warning if the `target` hardware does not meet a package's `requirements`. Processors
/// and graphics cards are each checked only if `target` names one.
pub fn unmet_requirements_warning(
    package: &str,
    requirements: &[&str],
    target: &[String],
) -> Option<String> {
    let target: Vec<_> = target.iter().map(|word| word.to_lowercase()).collect();
    let has = |word: &str| target.iter().any(|configured| configured == word);
    let mut unmet = Vec::new();

    let target_processor = PROCESSORS.iter().rposition(|processor| has(processor));
    let minimum_processor =
        PROCESSORS.iter().position(|processor| requirements.contains(processor));
    if let (Some(minimum), Some(actual)) = (minimum_processor, target_processor)
        && minimum > actual
    {
        unmet.push(format!("a {}", PROCESSORS[minimum]));
    }
    // A 586 has an FPU built in.
    if requirements.contains(&"fpu") && target_processor.is_some() && !has("fpu") && !has("586") {
        unmet.push("an FPU".into());
    }
    // A package lists every card that it can use, and one is enough.
    let supported_cards: Vec<_> = GRAPHICS_CARDS
        .iter()
        .map(|(card, _)| *card)
        .filter(|card| requirements.contains(card))
        .collect();
    let mut target_cards = GRAPHICS_CARDS.iter().filter(|(card, _)| has(card)).peekable();
    let target_has_card = target_cards.peek().is_some();
    if target_has_card
        && !supported_cards.is_empty()
        && !target_cards.any(|(card, emulated)| {
            supported_cards
                .iter()
                .any(|supported| supported == card || emulated.contains(supported))
        })
    {
        unmet.push(format!(
            "{} graphics",
            supported_cards.join(" or ").to_uppercase().replace(" OR ", " or ")
        ));
    }
    let unmet = crate::base::text::format_list(&unmet);
    (!unmet.is_empty())
        .then(|| format!("{package} needs {unmet}, but this target has: {}", target.join(" ")))
}

#[cfg(test)]
mod tests {
    use super::unmet_requirements_warning;

    #[test]
    fn warning_names_only_the_unmet_requirements() {
        let target = ["286".to_owned(), "EGA".to_owned()];
        assert_eq!(unmet_requirements_warning("a", &["8086", "cga", "vga"], &target), None);
        assert_eq!(unmet_requirements_warning("a", &["386", "vga"], &[]), None);
        assert_eq!(
            unmet_requirements_warning("a", &["386", "fpu", "mcga", "vga"], &target).unwrap(),
            "a needs a 386, an FPU and MCGA or VGA graphics, but this target has: 286 ega"
        );
    }
}
