//! Lua's literals, read and written as data. Nothing is ever run.

use crate::base::{Error, Result, limits};

#[derive(Debug, Clone, PartialEq)]
pub enum Value {
    /// A number, `true`, `false` or `nil`, as it was written.
    Word(String),
    Text(Vec<u8>),
    /// Each item with its key, unless it is positional.
    Table(Vec<(Option<Value>, Value)>),
}

struct Parser<'a> {
    source: &'a [u8],
    at: usize,
    values: usize,
}

/// The value of `return VALUE`, or `None` if the bytes do not start like that.
pub fn parse(source: &[u8]) -> Result<Option<Value>> {
    let mut parser = Parser { source, at: 0, values: 0 };
    if parser.skip_blanks().is_err() || parser.word() != "return" {
        return Ok(None);
    }
    let whole = parser.value(0).and_then(|value| {
        parser.take(b';')?;
        parser.skip_blanks()?;
        if parser.rest().is_empty() {
            Ok(value)
        } else {
            Err(Error::invalid("there is more after the returned value"))
        }
    });
    let line = memchr::memchr_iter(b'\n', &source[..parser.at.min(source.len())]).count() + 1;
    whole.map(Some).map_err(|error| error.within(format_args!("line {line}")))
}

impl<'a> Parser<'a> {
    fn rest(&self) -> &'a [u8] {
        self.source.get(self.at..).unwrap_or_default()
    }

    fn next(&mut self) -> Option<u8> {
        self.rest().first().copied().inspect(|_| self.at += 1)
    }

    fn take_while(&mut self, most: usize, wanted: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.iter().take(most).take_while(|&&byte| wanted(byte)).count();
        self.at += length;
        str::from_utf8(&rest[..length]).unwrap_or_default()
    }

    fn word(&mut self) -> &'a str {
        self.take_while(usize::MAX, |byte| {
            byte.is_ascii_alphanumeric() || byte == b'_' || byte == b'.'
        })
    }

    fn skip_blanks(&mut self) -> Result<()> {
        loop {
            self.take_while(usize::MAX, |byte| byte.is_ascii_whitespace() || byte == 0x1a);
            if !self.rest().starts_with(b"--") {
                return Ok(());
            }
            self.at += 2;
            if self.long_string()?.is_none() {
                self.take_while(usize::MAX, |byte| byte != b'\n' && byte != b'\r');
            }
        }
    }

    fn take(&mut self, byte: u8) -> Result<bool> {
        self.skip_blanks()?;
        let found = self.rest().first() == Some(&byte);
        self.at += usize::from(found);
        Ok(found)
    }

    fn require(&mut self, byte: u8) -> Result<()> {
        if self.take(byte)? {
            Ok(())
        } else {
            Err(Error::invalid(format!("expected `{}`", char::from(byte))))
        }
    }

    /// `[[text]]` or `[==[text]==]`.
    fn long_string(&mut self) -> Result<Option<Vec<u8>>> {
        let Some(rest) = self.rest().strip_prefix(b"[") else { return Ok(None) };
        let level = rest.iter().take_while(|&&byte| byte == b'=').count();
        let Some(body) = rest[level..].strip_prefix(b"[") else { return Ok(None) };
        let close = [b"]", &rest[..level], b"]"].concat();
        let end = memchr::memmem::find(body, &close)
            .ok_or_else(|| Error::invalid("a long string never ends"))?;
        self.at += 2 * close.len() + end;
        let text: Vec<_> = body[..end].iter().copied().filter(|&byte| byte != b'\r').collect();
        Ok(Some(text.strip_prefix(b"\n").unwrap_or(&text).to_vec()))
    }

    fn value(&mut self, depth: usize) -> Result<Value> {
        self.values += 1;
        if depth > limits::DEPTH {
            return Err(limits::too_many("nested tables", limits::DEPTH));
        }
        if self.values > limits::ENTRIES {
            return Err(limits::too_many("values", limits::ENTRIES));
        }
        if self.take(b'{')? {
            return self.table(depth);
        }
        for quote in [b'"', b'\''] {
            if self.take(quote)? {
                return self.quoted(quote);
            }
        }
        if let Some(text) = self.long_string()? {
            return Ok(Value::Text(text));
        }
        let sign = if self.take(b'-')? { "-" } else { "" };
        match self.word() {
            word if matches!(word, "true" | "false" | "nil")
                || word.starts_with(|c: char| c.is_ascii_digit()) =>
            {
                Ok(Value::Word(format!("{sign}{word}")))
            }
            _ => {
                Err(Error::invalid("expected a string, a number or a table; pawl runs no Lua code"))
            }
        }
    }

    fn table(&mut self, depth: usize) -> Result<Value> {
        let mut items = Vec::new();
        while !self.take(b'}')? {
            let start = self.at;
            let key = if matches!(self.rest(), [b'[', next, ..] if !matches!(next, b'[' | b'=')) {
                self.at += 1;
                let key = self.value(depth + 1)?;
                self.require(b']').and_then(|()| self.require(b'='))?;
                Some(key)
            } else {
                let word = self.word();
                (!word.is_empty() && self.take(b'=')?).then(|| Value::Text(word.into()))
            };
            if key.is_none() {
                self.at = start;
            }
            items.push((key, self.value(depth + 1)?));
            if !self.take(b',')? && !self.take(b';')? {
                self.require(b'}')?;
                break;
            }
        }
        Ok(Value::Table(items))
    }

    fn quoted(&mut self, quote: u8) -> Result<Value> {
        let mut text = Vec::new();
        loop {
            match self.next() {
                None | Some(b'\n') => return Err(Error::invalid("a string never ends")),
                Some(byte) if byte == quote => return Ok(Value::Text(text)),
                Some(b'\\') => self
                    .escape(&mut text)
                    .ok_or_else(|| Error::invalid("a string has a bad escape"))?,
                Some(byte) => text.push(byte),
            }
        }
    }

    fn escape(&mut self, text: &mut Vec<u8>) -> Option<()> {
        let digits = self.take_while(3, |byte| byte.is_ascii_digit());
        if !digits.is_empty() {
            text.push(digits.parse().ok()?);
            return Some(());
        }
        match self.next()? {
            b'x' => text.push(
                u8::from_str_radix(self.take_while(2, |byte| byte.is_ascii_hexdigit()), 16).ok()?,
            ),
            b'z' => _ = self.take_while(usize::MAX, |byte| byte.is_ascii_whitespace()),
            b'u' => {
                self.next().filter(|&byte| byte == b'{')?;
                let code =
                    u32::from_str_radix(self.take_while(6, |byte| byte.is_ascii_hexdigit()), 16)
                        .ok()?;
                self.next().filter(|&byte| byte == b'}')?;
                text.extend(char::from_u32(code)?.to_string().bytes());
            }
            b'\r' => {
                self.take_while(1, |byte| byte == b'\n');
                text.push(b'\n');
            }
            same @ (b'\n' | b'\\' | b'"' | b'\'') => text.push(same),
            letter => text.push(7 + b"abtnvfr".iter().position(|&known| known == letter)? as u8),
        }
        Some(())
    }
}

/// In the layout of KittenOS's own serialiser.
pub fn write(value: &Value) -> Vec<u8> {
    let mut out = b"return ".to_vec();
    write_value(value, &mut out);
    out
}

fn write_value(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Word(word) => out.extend(word.bytes()),
        Value::Text(text) => {
            out.push(b'"');
            for (at, &byte) in text.iter().enumerate() {
                let before_digit = text.get(at + 1).is_some_and(u8::is_ascii_digit);
                match byte {
                    b'"' | b'\\' | b'\n' => out.extend([b'\\', byte]),
                    0..0x20 | 0x7f if before_digit => out.extend(format!("\\{byte:03}").bytes()),
                    0..0x20 | 0x7f => out.extend(format!("\\{byte}").bytes()),
                    _ => out.push(byte),
                }
            }
            out.push(b'"');
        }
        Value::Table(items) => {
            out.extend(b"{\n");
            for (key, value) in items {
                if let Some(key) = key {
                    out.push(b'[');
                    write_value(key, out);
                    out.extend(b"]=");
                }
                write_value(value, out);
                out.extend(b",\n");
            }
            out.push(b'}');
        }
    }
}
