//! Splits the text of a `.PackageInfo` into words, symbols and separators.

use std::iter::Peekable;
use std::str::Chars;

/// One token of a `.PackageInfo`.
#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    /// A word, with its quotes removed and its escapes resolved.
    Word(String),
    /// A brace, or an operator.
    Symbol(&'static str),
    /// A run of one or more line ends and semicolons.
    Separator,
    End,
}

/// An error in a `.PackageInfo`, with its line number, counted from 1.
#[derive(Debug)]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

/// The symbols. Each comes before any symbol that is a prefix of it, so the longest match wins.
const SYMBOLS: [&str; 9] = ["<=", ">=", "==", "!=", "<", ">", "=", "{", "}"];

/// All tokens of a file, which the parser consumes from first to last.
pub struct TokenStream {
    /// The unread tokens with their line numbers, reversed so that `pop` returns the next one.
    remaining_reversed: Vec<(Token, usize)>,
    /// The line of the token that was consumed last.
    pub line: usize,
    /// The lines where a separating `;` directly follows a word, which Haiku reads differently.
    pub unspaced_semicolon_lines: Vec<usize>,
}

struct Lexer<'t> {
    chars: Peekable<Chars<'t>>,
    line: usize,
    unspaced_semicolon_lines: Vec<usize>,
}

impl Lexer<'_> {
    fn next_char(&mut self) -> Option<char> {
        self.chars.next().inspect(|&character| self.line += usize::from(character == '\n'))
    }

    fn starts_with(&self, text: &str) -> bool {
        self.chars.clone().take(text.len()).eq(text.chars())
    }

    /// Skips whitespace, `#` comments, line continuations and semicolons. Returns whether it passed
    /// a line end or a semicolon.
    fn skip_whitespace_and_separators(&mut self) -> bool {
        let mut has_separator = false;
        while let Some(&character) = self.chars.peek() {
            match character {
                '#' => while self.chars.next_if(|&character| character != '\n').is_some() {},
                '\\' if self.starts_with("\\\n") => {
                    self.next_char();
                    self.next_char();
                }
                _ if character == ';' || character.is_ascii_whitespace() => {
                    has_separator |= matches!(character, ';' | '\n');
                    self.next_char();
                }
                _ => break,
            }
        }
        has_separator
    }

    /// Appends the rest of a quoted string to `word`. The opening `quote` has already been read.
    fn read_quoted(&mut self, quote: char, word: &mut String) -> Result<(), SyntaxError> {
        let line = self.line;
        let unclosed =
            || SyntaxError { line, message: format!("the {quote} on this line is never closed") };
        loop {
            word.push(match self.next_char().ok_or_else(unclosed)? {
                character if character == quote => return Ok(()),
                '\\' => match self.next_char().ok_or_else(unclosed)? {
                    'n' => '\n',
                    't' => '\t',
                    character => character,
                },
                character => character,
            });
        }
    }

    /// Returns whether the next character is a `;` followed by whitespace, `}` or the end. Haiku
    /// would make that `;` part of the current word, which an author never intends.
    fn is_at_separating_semicolon(&self) -> bool {
        let mut ahead = self.chars.clone();
        ahead.next() == Some(';')
            && ahead.next().is_none_or(|next| next.is_ascii_whitespace() || next == '}')
    }

    fn read_word(&mut self) -> Result<String, SyntaxError> {
        let mut word = String::new();
        while let Some(&character) = self.chars.peek() {
            if character.is_ascii_whitespace() || "{}<=>!".contains(character) {
                break;
            }
            if self.is_at_separating_semicolon() {
                self.unspaced_semicolon_lines.push(self.line);
                break;
            }
            self.next_char();
            match character {
                '"' | '\'' => self.read_quoted(character, &mut word)?,
                '\\' => word.extend(self.next_char()),
                _ => word.push(character),
            }
        }
        Ok(word)
    }

    fn read_token(&mut self) -> Result<Token, SyntaxError> {
        if self.skip_whitespace_and_separators() {
            return Ok(Token::Separator);
        }
        if let Some(symbol) = SYMBOLS.into_iter().find(|symbol| self.starts_with(symbol)) {
            self.chars.nth(symbol.len() - 1);
            return Ok(Token::Symbol(symbol));
        }
        match self.chars.peek() {
            None => Ok(Token::End),
            Some('!') => {
                Err(SyntaxError { line: self.line, message: "a `!` must be inside quotes".into() })
            }
            Some(_) => self.read_word().map(Token::Word),
        }
    }
}

impl TokenStream {
    pub fn tokenise(text: &str) -> Result<Self, SyntaxError> {
        // Haiku stops reading at a NUL, and an attribute's string could not hold one.
        let text = text.split('\0').next().unwrap_or_default();
        let mut lexer =
            Lexer { chars: text.chars().peekable(), line: 1, unspaced_semicolon_lines: Vec::new() };
        let mut tokens = Vec::new();
        loop {
            let line = lexer.line;
            match lexer.read_token()? {
                Token::End => break,
                token => tokens.push((token, line)),
            }
        }
        tokens.reverse();
        Ok(Self {
            remaining_reversed: tokens,
            line: 1,
            unspaced_semicolon_lines: lexer.unspaced_semicolon_lines,
        })
    }

    pub fn peek(&self) -> &Token {
        self.remaining_reversed.last().map_or(&Token::End, |(token, _)| token)
    }

    pub fn next_token(&mut self) -> Token {
        let (token, line) = self.remaining_reversed.pop().unwrap_or((Token::End, self.line));
        self.line = line;
        token
    }

    /// Consumes the next token if it is the `expected` word or symbol, and returns whether it was.
    pub fn consume_if(&mut self, expected: &str) -> bool {
        let is_next = match self.peek() {
            Token::Word(word) => word == expected,
            Token::Symbol(symbol) => *symbol == expected,
            Token::Separator | Token::End => false,
        };
        if is_next {
            self.next_token();
        }
        is_next
    }

    /// Returns an error at the line of the token that was consumed last.
    pub fn syntax_error(&self, message: impl Into<String>) -> SyntaxError {
        SyntaxError { line: self.line, message: message.into() }
    }

    /// Consumes the next token, which must be a word. `what` names the expected word for the error.
    pub fn expect_word(&mut self, what: &str) -> Result<String, SyntaxError> {
        match self.next_token() {
            Token::Word(word) => Ok(word),
            Token::Symbol(symbol) => {
                Err(self.syntax_error(format!("expected {what}, found `{symbol}`")))
            }
            Token::Separator | Token::End => Err(self.syntax_error(format!("{what} is missing"))),
        }
    }
}
