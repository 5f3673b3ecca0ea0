//! A package's `hwreq` against the hardware that the target states.

const PROCESSORS: [&str; 6] = ["8086", "186", "286", "386", "486", "586"];

/// Each card, and the cards whose programs it runs.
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

/// A kind of hardware that the target says nothing about is not held against a package.
pub fn unmet_requirements_warning(
    package: &str,
    needs: &[&str],
    target: &[String],
) -> Option<String> {
    let target: Vec<_> = target.iter().map(|word| word.to_lowercase()).collect();
    let has = |word: &str| target.iter().any(|ours| ours == word);
    let mut lacking = Vec::new();

    let ours = PROCESSORS.iter().rposition(|processor| has(processor));
    let least = PROCESSORS.iter().position(|processor| needs.contains(processor));
    if let Some((least, _)) = least.zip(ours).filter(|(least, ours)| least > ours) {
        lacking.push(format!("a {}", PROCESSORS[least]));
    }
    if needs.contains(&"fpu") && ours.is_some() && !has("fpu") && !has("586") {
        lacking.push("an FPU".into());
    }
    // A package lists every card that it can use, and one is enough.
    let usable: Vec<_> =
        GRAPHICS_CARDS.iter().map(|(card, _)| *card).filter(|card| needs.contains(card)).collect();
    let mut cards = GRAPHICS_CARDS.iter().filter(|(card, _)| has(card)).peekable();
    let stated = cards.peek().is_some();
    if stated
        && !usable.is_empty()
        && !cards.any(|(card, older)| usable.iter().any(|one| one == card || older.contains(one)))
    {
        lacking.push(format!(
            "{} graphics",
            usable.join(" or ").to_uppercase().replace(" OR ", " or ")
        ));
    }
    let lacking = crate::base::text::format_list(&lacking);
    (!lacking.is_empty())
        .then(|| format!("{package} needs {lacking}, and this target has: {}", target.join(" ")))
}

#[cfg(test)]
mod tests {
    use super::unmet_requirements_warning;

    #[test]
    fn only_what_exceeds_the_target_is_named() {
        let at = ["286".to_owned(), "EGA".to_owned()];
        assert_eq!(unmet_requirements_warning("a", &["8086", "cga", "vga"], &at), None);
        assert_eq!(unmet_requirements_warning("a", &["386", "vga"], &[]), None);
        assert_eq!(
            unmet_requirements_warning("a", &["386", "fpu", "mcga", "vga"], &at).unwrap(),
            "a needs a 386, an FPU and MCGA or VGA graphics, and this target has: 286 ega"
        );
    }
}
