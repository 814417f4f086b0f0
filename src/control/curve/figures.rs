//! NFSOPS and the overall response time, as SPEC SFS defines them.

/// The highest achieved rate, and the mean height of the curve from the origin up to it.
pub fn rate_curve(rates_and_latencies: &[(f64, f64)]) -> (f64, f64) {
    let (mut top, mut area) = ((0.0, 0.0), 0.0);
    for &(rate, latency) in rates_and_latencies {
        if rate > top.0 {
            area += (rate - top.0) * latency.midpoint(top.1);
            top = (rate, latency);
        }
    }
    (top.0, if top.0 > 0.0 { area / top.0 } else { 0.0 })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rated(published: &str) -> String {
        let point = |text: &str| {
            let (rate, ms) = text.split_once(':').unwrap();
            (rate.parse().unwrap(), ms.parse().unwrap())
        };
        let (nfsops, ort_ms) = rate_curve(&Vec::from_iter(published.split_whitespace().map(point)));
        format!("{nfsops} {ort_ms:.2}")
    }

    #[test]
    fn agrees_with_two_published_sfs_results() {
        let small = "3037:1.1 6071:1.3 9135:1.4 13147:1.2 16242:1.3 18983:1.4 21771:1.9 24532:2.0
            27650:2.4 30555:3.5";
        let large = "310130:0.3 621075:0.4 931969:0.4 1243548:0.5 1554753:0.5 1868974:0.6
            2183089:2.7 2495548:3.5 2790350:3.5 3064602:3.8";
        assert_eq!(rated(small), "30555 1.56");
        assert_eq!(rated(large), "3064602 1.39");
    }

    #[test]
    fn a_curve_that_bends_back_ends_at_its_highest_rate() {
        assert_eq!(rated("100:2 200:2 150:30"), "200 1.50");
        assert_eq!(rated(""), "0 0.00");
    }
}
