//! Hierarchical clustering by average Euclidean distance.

use crate::data::Merge;

/// Joins the two nearest clusters until one is left. The heights never fall.
pub fn dendrogram(points: &[Vec<f64>]) -> Vec<Merge> {
    let distance = |a: usize, b: usize| {
        points[a].iter().zip(&points[b]).map(|(x, y)| (x - y).powi(2)).sum::<f64>().sqrt()
    };
    let linkage = |a: &[usize], b: &[usize]| {
        let sum: f64 = a.iter().flat_map(|&i| b.iter().map(move |&j| distance(i, j))).sum();
        sum / (a.len() * b.len()) as f64
    };
    let mut open: Vec<(usize, Vec<usize>)> = (0..points.len()).map(|i| (i, vec![i])).collect();
    let mut merges = Vec::new();
    loop {
        let pairs = (0..open.len()).flat_map(|b| (0..b).map(move |a| (a, b)));
        let heights = pairs.map(|(a, b)| (a, b, linkage(&open[a].1, &open[b].1)));
        let Some((a, b, height)) = heights.min_by(|x, y| x.2.total_cmp(&y.2)) else {
            return merges;
        };
        let (right, members) = open.remove(b);
        let left = std::mem::replace(&mut open[a].0, points.len() + merges.len());
        open[a].1.extend(members);
        merges.push(Merge { left, right, height });
    }
}

/// Each point's cluster, numbered from 0, when the tree is cut at `height`.
pub fn clusters(merges: &[Merge], height: f64) -> Vec<usize> {
    let points = merges.len() + 1;
    let mut roots: Vec<usize> = (0..points).collect();
    for (node, merge) in (points..).zip(merges).filter(|(_, merge)| merge.height <= height) {
        let joined = roots.iter_mut().filter(|root| [merge.left, merge.right].contains(root));
        joined.for_each(|root| *root = node);
    }
    let mut seen = Vec::new();
    let number = |root: &usize| {
        seen.iter().position(|known| known == root).unwrap_or_else(|| {
            seen.push(*root);
            seen.len() - 1
        })
    };
    roots.iter().map(number).collect()
}
