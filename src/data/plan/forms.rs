//! The forms that an option's value takes as text.

use std::fmt::Display;
use std::marker::PhantomData;
use std::ops::RangeInclusive;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::PossibleValue;

use crate::data::values;

pub trait Form {
    type Value;

    /// Also holds the value to its limits. An error names the remedy.
    fn read(&self, text: &str) -> Result<Self::Value, String>;

    /// `read` takes this text if the value is within the limits, and only then.
    fn write(&self, value: &Self::Value) -> String;

    fn write_if_set(&self, value: Option<&Self::Value>) -> Option<String> {
        value.map(|value| self.write(value))
    }

    fn choices(&self) -> Vec<PossibleValue> {
        Vec::new()
    }
}

/// Whatever a function reads, and `Display` writes.
pub struct Parsed<T>(pub fn(&str) -> Result<T, String>);

impl<T: Display> Form for Parsed<T> {
    type Value = T;

    fn read(&self, text: &str) -> Result<T, String> {
        self.0(text)
    }

    fn write(&self, value: &T) -> String {
        value.to_string()
    }
}

/// Values with commas between them.
pub struct List<T>(pub fn(&str) -> Result<Vec<T>, String>);

impl<T: Display> Form for List<T> {
    type Value = Vec<T>;

    fn read(&self, text: &str) -> Result<Vec<T>, String> {
        self.0(text)
    }

    fn write(&self, values: &Vec<T>) -> String {
        values.iter().map(T::to_string).collect::<Vec<_>>().join(",")
    }
}

/// A whole number in this range, such as `64` or `1.5k`.
pub struct Count<T>(pub RangeInclusive<T>);

impl<T: Copy + Display + TryFrom<u64> + TryInto<u64>> Form for Count<T> {
    type Value = T;

    fn read(&self, text: &str) -> Result<T, String> {
        let wide = |limit: &T| (*limit).try_into().unwrap_or(u64::MAX);
        values::count(wide(self.0.start())..=wide(self.0.end()))(text)
    }

    fn write(&self, count: &T) -> String {
        count.to_string()
    }
}

/// A duration that the function reads, held in seconds.
pub struct Seconds(pub fn(&str) -> Result<Duration, String>);

impl Form for Seconds {
    type Value = f64;

    fn read(&self, text: &str) -> Result<f64, String> {
        self.0(text).map(|span| span.as_secs_f64())
    }

    fn write(&self, seconds: &f64) -> String {
        match Duration::try_from_secs_f64(*seconds) {
            Ok(span) => humantime::format_duration(span).to_string(),
            Err(_) => format!("{seconds:e}"),
        }
    }
}

/// A percentage, held as a share.
pub struct Percent;

impl Form for Percent {
    type Value = f64;

    fn read(&self, text: &str) -> Result<f64, String> {
        values::percent(text)
    }

    fn write(&self, share: &f64) -> String {
        // By way of the decimal text, 0.07 becomes 7 and not 7.000000000000001.
        format!("{share}e2").parse().unwrap_or(f64::NAN).to_string()
    }
}

/// The name of one of an enum's variants.
pub struct Choice<T>(PhantomData<T>);

pub fn choice<T>() -> Choice<T> {
    Choice(PhantomData)
}

impl<T: ValueEnum> Form for Choice<T> {
    type Value = T;

    fn read(&self, text: &str) -> Result<T, String> {
        T::from_str(text, true).map_err(|_| {
            let names: Vec<_> = T::value_variants().iter().map(|it| self.write(it)).collect();
            format!("give {}", names.join(" or "))
        })
    }

    fn write(&self, value: &T) -> String {
        value.to_possible_value().map(|it| it.get_name().into()).unwrap_or_default()
    }

    fn choices(&self) -> Vec<PossibleValue> {
        T::value_variants().iter().filter_map(T::to_possible_value).collect()
    }
}

/// The flag of a switch stands for `true`.
pub fn switch(text: &str) -> Result<bool, String> {
    text.to_ascii_lowercase().parse().map_err(|_| "give true or false".into())
}

pub fn any_text(text: &str) -> Result<String, String> {
    Ok(text.into())
}
