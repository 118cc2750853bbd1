use std::fs;

use tempfile::TempDir;

/// A folder for one test's files.
pub struct Scratch(TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).display().to_string()
    }

    pub fn write(&self, name: &str, text: impl AsRef<[u8]>) -> String {
        fs::write(self.path(name), text).unwrap();
        self.path(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// The cells of a CSV file that has no quotes, header included.
    pub fn cells(&self, name: &str) -> Vec<Vec<String>> {
        self.read(name).lines().map(|line| line.split(',').map(str::to_owned).collect()).collect()
    }
}

/// The stars of users 1 to 12 for items 1 to 8. Odd users like odd items, and even users even ones.
pub fn stars(user: u32, item: u32) -> Option<f64> {
    let liking = if user % 2 == item % 2 { 4.5 } else { 2.0 };
    (!(user + 2 * item).is_multiple_of(5)).then_some(liking)
}

/// Those ratings, a line for each.
pub fn lines(format: impl Fn(u32, u32, f64) -> String) -> String {
    let pairs = (1..=12).flat_map(|user| (1..=8).map(move |item| (user, item)));
    pairs.filter_map(|(user, item)| Some(format(user, item, stars(user, item)?) + "\n")).collect()
}

pub fn plain_ratings() -> String {
    lines(|user, item, rating| format!("{user},{item},{rating}"))
}
