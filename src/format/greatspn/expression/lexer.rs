//! The words and signs of GreatSPN's expressions.

use crate::net::error::Problem;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Token<'a> {
    Number {
        value: f64,
        is_integer: bool,
    },
    Word(&'a str),
    /// Without its quotation marks.
    Text(&'a str),
    Sign(&'a str),
    End,
}

/// Longer signs first, each with its usual spelling. The others are those of `.def` files.
const SIGNS: [(&str, &str); 17] = [
    ("<->", "<->"),
    ("++", "++"),
    ("--", "--"),
    ("->", "->"),
    ("..", ".."),
    ("==", "=="),
    ("!=", "!="),
    ("<=", "<="),
    (">=", ">="),
    ("&&", "&&"),
    ("||", "||"),
    ("/=", "!="),
    ("<>", "!="),
    ("=", "=="),
    ("&", "&&"),
    ("|", "||"),
    ("~", "!"),
];

pub(in crate::format::greatspn) fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn number_length(text: &str) -> usize {
    let digits = |from: usize| {
        text[from..].find(|c: char| !c.is_ascii_digit()).map_or(text.len(), |length| from + length)
    };
    let mut end = digits(0);
    if text[end..].starts_with('.') && !text[end..].starts_with("..") {
        end = digits(end + 1);
    }
    match text.as_bytes()[end..] {
        [b'e' | b'E', b'0'..=b'9', ..] => digits(end + 1),
        [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => digits(end + 2),
        _ => end,
    }
}

/// `a--1` is a difference, but `x-- in S` has a predecessor.
fn is_two_minus_signs(text: &str) -> bool {
    let after = text.strip_prefix("--").map(str::trim_start).unwrap_or_default();
    after.starts_with(|c: char| is_word(c) || "(#.".contains(c)) && !after.starts_with("in ")
}

/// The next token and its length.
fn first_token(text: &str, first: char) -> Result<(Token<'_>, usize), Problem> {
    let word_length = || text.find(|c| !is_word(c)).unwrap_or(text.len());
    Ok(match first {
        '0'..='9' | '.' if !text.starts_with("..") => {
            let written = &text[..number_length(text)];
            let value = written.parse().ok().filter(|value: &f64| value.is_finite());
            let value = value.ok_or_else(|| Problem::new(format!("`{written}` is no number")))?;
            let is_integer = written.bytes().all(|byte| byte.is_ascii_digit());
            (Token::Number { value, is_integer }, written.len())
        }
        '"' => {
            let (inside, _) = text[1..]
                .split_once('"')
                .ok_or_else(|| Problem::new("a quotation mark is never closed"))?;
            (Token::Text(inside), inside.len() + 2)
        }
        _ if is_word(first) => (Token::Word(&text[..word_length()]), word_length()),
        _ => match SIGNS.iter().find(|(sign, _)| text.starts_with(sign)) {
            Some((sign, meaning)) if !is_two_minus_signs(text) => {
                (Token::Sign(meaning), sign.len())
            }
            _ => (Token::Sign(&text[..first.len_utf8()]), first.len_utf8()),
        },
    })
}

/// The last is [`Token::End`].
pub(super) fn tokens(text: &str) -> Result<Vec<Token<'_>>, Problem> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let (token, length) = first_token(rest, first)?;
        tokens.push(token);
        rest = rest[length..].trim_start();
    }
    tokens.push(Token::End);
    Ok(tokens)
}
