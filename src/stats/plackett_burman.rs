//! Two-level designs whose columns are balanced and orthogonal.

pub const MAX_SCREENED_FACTORS: usize = 47;

/// The smallest design for 1 to 47 factors: a row for each run, with `true` for the high level.
pub fn plackett_burman(factors: usize) -> Vec<Vec<bool>> {
    let signs = hadamard((factors + 1).next_multiple_of(4));
    let last = &signs[signs.len() - 1];
    // With the first column made constant, the others are balanced. The last run is all low.
    let level = |row: &[i8], column: usize| row[column] * row[0] != last[column] * last[0];
    signs.iter().map(|row| (1..=factors).map(|column| level(row, column)).collect()).collect()
}

fn hadamard(order: usize) -> Vec<Vec<i8>> {
    let is_prime = |n: usize| (2..n).all(|divisor| !n.is_multiple_of(divisor));
    let square = |entry: &dyn Fn(usize, usize) -> i8| {
        (0..order).map(|row| (0..order).map(|column| entry(row, column)).collect()).collect()
    };
    let sylvester = |row: usize, column: usize| if row % 2 + column % 2 == 2 { -1 } else { 1 };
    if is_prime(order - 1) {
        // Paley's first construction, which gives Plackett and Burman's cyclic designs.
        let prime = order - 1;
        square(&|row, column| match column.checked_sub(1) {
            None => 1,
            Some(_) if row == prime => -1,
            Some(column) if column == row => 1,
            Some(column) => residue_sign(prime + column - row, prime),
        })
    } else if order.is_multiple_of(8) {
        let half = hadamard(order / 2);
        square(&|row, column| half[row / 2][column / 2] * sylvester(row, column))
    } else {
        // Paley's second construction, for 28 and 36 runs.
        let prime = order / 2 - 1;
        square(&|row, column| match (row / 2, column / 2) {
            (a, b) if a == b => {
                if row % 2 + column % 2 == 0 {
                    1
                } else {
                    -1
                }
            }
            (0, _) | (_, 0) => sylvester(row, column),
            (a, b) => residue_sign(prime + b - a, prime) * sylvester(row, column),
        })
    }
}

/// 1 if `number` is a square modulo `prime`, and otherwise −1.
fn residue_sign(number: usize, prime: usize) -> i8 {
    if (1..prime).any(|root| root * root % prime == number % prime) { 1 } else { -1 }
}
