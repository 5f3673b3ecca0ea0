//! The words, signs and line ends of a `.PackageInfo`.

use std::iter::Peekable;
use std::str::Chars;

#[derive(Debug, Clone, PartialEq)]
pub enum Token {
    Word(String),
    /// A brace, or an operator.
    Sign(&'static str),
    /// Line ends and semicolons, however many.
    Separator,
    End,
}

#[derive(Debug)]
pub struct Mistake {
    pub line: usize,
    pub message: String,
}

/// The longer before those that they start with.
const SIGNS: [&str; 9] = ["<=", ">=", "==", "!=", "<", ">", "=", "{", "}"];

pub struct Tokens {
    /// Each with its line, the last first.
    reversed: Vec<(Token, usize)>,
    /// Of the token that was taken last.
    pub line: usize,
    /// The lines where a `;` follows a word with no space or quote between.
    pub tight_semicolons: Vec<usize>,
}

struct Scanner<'t> {
    letters: Peekable<Chars<'t>>,
    line: usize,
    tight_semicolons: Vec<usize>,
}

impl Scanner<'_> {
    fn next(&mut self) -> Option<char> {
        self.letters.next().inspect(|&letter| self.line += usize::from(letter == '\n'))
    }

    fn starts_with(&self, text: &str) -> bool {
        self.letters.clone().take(text.len()).eq(text.chars())
    }

    /// Returns whether a separator was among them.
    fn skip_blanks(&mut self) -> bool {
        let mut separates = false;
        while let Some(&letter) = self.letters.peek() {
            match letter {
                '#' => while self.letters.next_if(|&letter| letter != '\n').is_some() {},
                '\\' if self.starts_with("\\\n") => _ = (self.next(), self.next()),
                _ if letter == ';' || letter.is_ascii_whitespace() => {
                    separates |= matches!(letter, ';' | '\n');
                    self.next();
                }
                _ => break,
            }
        }
        separates
    }

    fn quoted(&mut self, quote: char, word: &mut String) -> Result<(), Mistake> {
        let line = self.line;
        let unended =
            || Mistake { line, message: format!("the {quote} on this line is never closed") };
        loop {
            word.push(match self.next().ok_or_else(unended)? {
                letter if letter == quote => return Ok(()),
                '\\' => match self.next().ok_or_else(unended)? {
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
        let mut ahead = self.letters.clone();
        ahead.next() == Some(';')
            && ahead.next().is_none_or(|next| next.is_ascii_whitespace() || next == '}')
    }

    fn word(&mut self) -> Result<String, Mistake> {
        let mut word = String::new();
        while let Some(&letter) = self.letters.peek() {
            if letter.is_ascii_whitespace() || "{}<=>!".contains(letter) {
                break;
            }
            if self.is_at_separating_semicolon() {
                self.tight_semicolons.push(self.line);
                break;
            }
            self.next();
            match letter {
                '"' | '\'' => self.quoted(letter, &mut word)?,
                '\\' => word.extend(self.next()),
                _ => word.push(letter),
            }
        }
        Ok(word)
    }

    fn token(&mut self) -> Result<Token, Mistake> {
        if self.skip_blanks() {
            return Ok(Token::Separator);
        }
        if let Some(sign) = SIGNS.into_iter().find(|sign| self.starts_with(sign)) {
            self.letters.nth(sign.len() - 1);
            return Ok(Token::Sign(sign));
        }
        match self.letters.peek() {
            None => Ok(Token::End),
            Some('!') => {
                Err(Mistake { line: self.line, message: "a `!` must be within quotes".into() })
            }
            Some(_) => self.word().map(Token::Word),
        }
    }
}

impl Tokens {
    pub fn of(text: &str) -> Result<Self, Mistake> {
        // A string of the format ends at a NUL, and so does Haiku's reading.
        let text = text.split('\0').next().unwrap_or_default();
        let mut scanner =
            Scanner { letters: text.chars().peekable(), line: 1, tight_semicolons: Vec::new() };
        let mut tokens = Vec::new();
        loop {
            let line = scanner.line;
            match scanner.token()? {
                Token::End => break,
                token => tokens.push((token, line)),
            }
        }
        tokens.reverse();
        Ok(Self { reversed: tokens, line: 1, tight_semicolons: scanner.tight_semicolons })
    }

    pub fn peek(&self) -> &Token {
        self.reversed.last().map_or(&Token::End, |(token, _)| token)
    }

    pub fn take(&mut self) -> Token {
        let (token, line) = self.reversed.pop().unwrap_or((Token::End, self.line));
        self.line = line;
        token
    }

    /// Takes the next if it is this word or sign.
    pub fn take_if(&mut self, wanted: &str) -> bool {
        let is_next = match self.peek() {
            Token::Word(word) => word == wanted,
            Token::Sign(sign) => *sign == wanted,
            Token::Separator | Token::End => false,
        };
        if is_next {
            self.take();
        }
        is_next
    }

    pub fn mistake(&self, message: impl Into<String>) -> Mistake {
        Mistake { line: self.line, message: message.into() }
    }

    /// `what` says what belongs here.
    pub fn word(&mut self, what: &str) -> Result<String, Mistake> {
        match self.take() {
            Token::Word(word) => Ok(word),
            Token::Sign(sign) => Err(self.mistake(format!("`{sign}` is where {what} should be"))),
            Token::Separator | Token::End => Err(self.mistake(format!("{what} is missing"))),
        }
    }
}
