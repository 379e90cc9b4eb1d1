//! The words and signs of the language.

use logos::Logos;

#[derive(Logos, Debug, Clone, Copy, PartialEq, Eq)]
#[logos(skip r"[ \t\r\u{a0}\u{feff}]+")]
#[logos(skip(r"//[^\n]*", allow_greedy = true))]
#[logos(skip r"/\*([^*]|\*+[^*/])*\*+/")]
pub(crate) enum Token {
    #[regex(r"([0-9]+(\.[0-9]+)?|\.[0-9]+)([eE][+-]?[0-9]+)?")]
    Number,
    #[regex(r"[\p{XID_Start}_]\p{XID_Continue}*")]
    Word,
    #[regex(r#""([^"\\\n]|\\["\\])*""#)]
    Quoted,
    #[regex(r"[-+*/%^<>!=&|`#,:;()\[\]{}]|<=|>=|==|!=|&&|\|\||\.\.")]
    Sign,
    #[token("\n")]
    Newline,
    End,
}
