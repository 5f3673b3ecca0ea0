//! The words, signs and line ends of a `.PackageInfo`.

use std::iter::Peekable;
use std::str::Chars;

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Word(String),
    /// A brace, or an operator.
    Symbol(&'static str),
    /// Line ends and semicolons, however many.
    Separator,
    End,
}

#[derive(Debug)]
pub struct SyntaxError {
    pub line: usize,
    pub message: String,
}

/// The longer before those that they start with.
const SYMBOLS: [&str; 9] = ["<=", ">=", "==", "!=", "<", ">", "=", "{", "}"];

pub struct TokenStream {
    /// Each with its line, the last first.
    remaining_reversed: Vec<(Token, usize)>,
    /// Of the token that was taken last.
    pub line: usize,
    /// The lines where a `;` follows a word with no space or quote between.
    pub unspaced_semicolon_lines: Vec<usize>,
}

struct Lexer<'t> {
    chars: Peekable<Chars<'t>>,
    line: usize,
    unspaced_semicolon_lines: Vec<usize>,
}

impl Lexer<'_> {
    fn next_char(&mut self) -> Option<char> {
        self.chars.next().inspect(|&letter| self.line += usize::from(letter == '\n'))
    }

    fn starts_with(&self, text: &str) -> bool {
        self.chars.clone().take(text.len()).eq(text.chars())
    }

    /// Returns whether a separator was among them.
    fn skip_whitespace_and_separators(&mut self) -> bool {
        let mut separates = false;
        while let Some(&letter) = self.chars.peek() {
            match letter {
                '#' => while self.chars.next_if(|&letter| letter != '\n').is_some() {},
                '\\' if self.starts_with("\\\n") => _ = (self.next_char(), self.next_char()),
                _ if letter == ';' || letter.is_ascii_whitespace() => {
                    separates |= matches!(letter, ';' | '\n');
                    self.next_char();
                }
                _ => break,
            }
        }
        separates
    }

    fn read_quoted(&mut self, quote: char, word: &mut String) -> Result<(), SyntaxError> {
        let line = self.line;
        let unended =
            || SyntaxError { line, message: format!("the {quote} on this line is never closed") };
        loop {
            word.push(match self.next_char().ok_or_else(unended)? {
                letter if letter == quote => return Ok(()),
                '\\' => match self.next_char().ok_or_else(unended)? {
                    'n' => '\n',
                    't' => '\t',
                    letter => letter,
                },
                letter => letter,
            });
        }
    }

    /// Haiku keeps a `;` in the word, which is never meant where a blank follows.
    fn is_at_separating_semicolon(&self) -> bool {
        let mut ahead = self.chars.clone();
        ahead.next() == Some(';')
            && ahead.next().is_none_or(|next| next.is_ascii_whitespace() || next == '}')
    }

    fn read_word(&mut self) -> Result<String, SyntaxError> {
        let mut word = String::new();
        while let Some(&letter) = self.chars.peek() {
            if letter.is_ascii_whitespace() || "{}<=>!".contains(letter) {
                break;
            }
            if self.is_at_separating_semicolon() {
                self.unspaced_semicolon_lines.push(self.line);
                break;
            }
            self.next_char();
            match letter {
                '"' | '\'' => self.read_quoted(letter, &mut word)?,
                '\\' => word.extend(self.next_char()),
                _ => word.push(letter),
            }
        }
        Ok(word)
    }

    fn read_token(&mut self) -> Result<Token, SyntaxError> {
        if self.skip_whitespace_and_separators() {
            return Ok(Token::Separator);
        }
        if let Some(sign) = SYMBOLS.into_iter().find(|sign| self.starts_with(sign)) {
            self.chars.nth(sign.len() - 1);
            return Ok(Token::Symbol(sign));
        }
        match self.chars.peek() {
            None => Ok(Token::End),
            Some('!') => {
                Err(SyntaxError { line: self.line, message: "a `!` must be within quotes".into() })
            }
            Some(_) => self.read_word().map(Token::Word),
        }
    }
}

impl TokenStream {
    pub fn tokenise(text: &str) -> Result<Self, SyntaxError> {
        // A string of the format ends at a NUL, and so does Haiku's reading.
        let text = text.split('\0').next().unwrap_or_default();
        let mut scanner =
            Lexer { chars: text.chars().peekable(), line: 1, unspaced_semicolon_lines: Vec::new() };
        let mut tokens = Vec::new();
        loop {
            let line = scanner.line;
            match scanner.read_token()? {
                Token::End => break,
                token => tokens.push((token, line)),
            }
        }
        tokens.reverse();
        Ok(Self {
            remaining_reversed: tokens,
            line: 1,
            unspaced_semicolon_lines: scanner.unspaced_semicolon_lines,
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

    /// Takes the next if it is this word or sign.
    pub fn consume_if(&mut self, wanted: &str) -> bool {
        let is_next = match self.peek() {
            Token::Word(word) => word == wanted,
            Token::Symbol(sign) => *sign == wanted,
            Token::Separator | Token::End => false,
        };
        if is_next {
            self.next_token();
        }
        is_next
    }

    pub fn syntax_error(&self, message: impl Into<String>) -> SyntaxError {
        SyntaxError { line: self.line, message: message.into() }
    }

    /// `what` says what belongs here.
    pub fn expect_word(&mut self, what: &str) -> Result<String, SyntaxError> {
        match self.next_token() {
            Token::Word(word) => Ok(word),
            Token::Symbol(sign) => {
                Err(self.syntax_error(format!("`{sign}` is where {what} should be")))
            }
            Token::Separator | Token::End => Err(self.syntax_error(format!("{what} is missing"))),
        }
    }
}
