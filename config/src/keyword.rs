//! Settings whose value is one of a few words, and help with misspelt words.

use crate::error::excerpt;

/// Gives an enum its `name`, `Display` and `FromStr`, and lets it be read from a file.
/// Words after `unsupported` are known from Open vSwitch and refused by name.
macro_rules! keywords {
    ($type:ty, $what:literal: $($variant:ident = $word:literal),+
        $(; unsupported $($refused:literal),+)?) => {
        impl $type {
            pub fn name(&self) -> &'static str {
                match self { $(Self::$variant => $word,)+ }
            }
        }

        impl std::fmt::Display for $type {
            fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                out.pad(self.name())
            }
        }

        impl std::str::FromStr for $type {
            type Err = String;

            fn from_str(text: &str) -> std::result::Result<Self, String> {
                $(if $crate::keyword::is_same_word(text, $word) {
                    return Ok(Self::$variant);
                })+
                Err($crate::keyword::refusal(text, $what, &[$($word),+], &[$($($refused),+)?]))
            }
        }

        $crate::value::read_from_string!($type);
    };
}
pub(crate) use keywords;

fn normalized(word: &str) -> String {
    word.trim().to_lowercase().replace('-', "_")
}

pub(crate) fn is_same_word(left: &str, right: &str) -> bool {
    normalized(left) == normalized(right)
}

pub(crate) fn refusal(text: &str, what: &str, words: &[&str], unsupported: &[&str]) -> String {
    let choices = words.join(", ");
    if let Some(word) = unsupported.iter().find(|word| is_same_word(text, word)) {
        return format!("{what} {word:?} is not supported; the choices are {choices}");
    }
    let guess = nearest(text, words).map(|word| format!("did you mean {word:?}? The"));
    let guess = guess.as_deref().unwrap_or("the");
    format!("unknown {what} {:?}; {guess} choices are {choices}", excerpt(text))
}

/// The word that `text` is most likely a misspelling of.
pub(crate) fn nearest<'a>(text: &str, words: &[&'a str]) -> Option<&'a str> {
    const LEAST_LIKENESS: f64 = 0.75;
    let text = normalized(&excerpt(text));
    // Open vSwitch's names for a bond's settings have this prefix.
    let text = text.strip_prefix("bond_").unwrap_or(&text);
    let likeness = |word: &str| {
        let word = normalized(word);
        // In a short word, one slip leaves little likeness.
        if (text, &*word) == ("vlan", "tag")
            || strsim::damerau_levenshtein(text, &word) == 1 && word.len() > 2
        {
            return 0.99;
        }
        strsim::jaro_winkler(text, &word).max(strsim::normalized_damerau_levenshtein(text, &word))
    };
    words
        .iter()
        .map(|word| (likeness(word), *word))
        .filter(|(likeness, _)| *likeness >= LEAST_LIKENESS)
        .max_by(|left, right| left.0.total_cmp(&right.0))
        .map(|(_, word)| word)
}
