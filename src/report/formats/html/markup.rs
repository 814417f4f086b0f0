//! Lays blocks out as one page that needs no network and runs no script.

use crate::data::units::printable;
use crate::report::chart::{Chart, Ink, Picture, Stroke, css_colour, svg};
use crate::report::elements::block::{Block, Check, Fact, Table};
use crate::report::elements::tone::Tone;

const STYLE: &str = include_str!("page.css");

/// Each of `articles` is one result, or what they have in common.
pub fn html(articles: &[Vec<Block>]) -> String {
    let title_of = |blocks: &[Block]| {
        blocks
            .iter()
            .find_map(|block| if let Block::Title(it) = block { Some(escaped(it)) } else { None })
    };
    let title = articles.iter().find_map(|blocks| title_of(blocks));
    let links = each(articles.iter().enumerate().skip(1), |(at, blocks)| {
        format!("<li><a href=\"#part-{at}\">{}</a></li>\n", title_of(blocks).unwrap_or_default())
    });
    let body = each(articles.iter().enumerate(), |(at, blocks)| {
        let has_contents = at == 0 && !links.is_empty();
        let contents =
            has_contents.then(|| format!("<nav>\n<h2>Contents</h2>\n<ol>\n{links}</ol>\n</nav>\n"));
        format!(
            "<article id=\"part-{at}\">\n{}{}</article>\n",
            laid_out(blocks),
            contents.unwrap_or_default()
        )
    });
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <meta http-equiv=\"Content-Security-Policy\" \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{}</title>\n<style>\n{STYLE}</style>\n</head>\n<body>\n{body}</body>\n</html>\n",
        title.unwrap_or_default()
    )
}

fn escaped(text: &str) -> String {
    html_escape::encode_quoted_attribute(&printable(text.as_bytes())).into()
}

fn each<T>(items: impl IntoIterator<Item = T>, markup: impl FnMut(T) -> String) -> String {
    items.into_iter().map(markup).collect()
}

fn laid_out(blocks: &[Block]) -> String {
    each(blocks, |block| match block {
        Block::Title(text) => format!("<h1>{}</h1>\n", escaped(text)),
        Block::Heading(text) => format!("<h2>{}</h2>\n", escaped(text)),
        Block::Answer { tone, word, text } => {
            let (tone, word, text) = (class(*tone), escaped(word), escaped(text));
            format!("<p class=\"answer {tone}\"><strong>{word}:</strong> {text}</p>\n")
        }
        Block::Facts(facts) => format!("<dl>\n{}</dl>\n", each(facts, fact)),
        Block::Table(cells) => table(cells),
        Block::Checklist(checks) => checklist(checks),
        Block::Charts(charts) => {
            format!("<div class=\"charts\">\n{}</div>\n", each(charts, figure))
        }
        Block::Pictures(pictures) => {
            format!("<div class=\"charts\">\n{}</div>\n", each(pictures, picture))
        }
        Block::Verbatim(text) => {
            format!("<pre>{}</pre>\n", each(text.lines(), |line| escaped(line) + "\n").trim_end())
        }
        Block::Folded { summary, is_open, blocks } => format!(
            "<details{}>\n<summary>{}</summary>\n{}</details>\n",
            if *is_open { " open" } else { "" },
            escaped(summary),
            laid_out(blocks)
        ),
    })
}

fn class(tone: Tone) -> &'static str {
    match tone {
        Tone::Good => "good",
        Tone::Doubtful => "doubtful",
        Tone::Bad => "bad",
    }
}

fn fact(fact: &Fact) -> String {
    let class = if fact.is_finding() { " class=\"finding\"" } else { "" };
    format!("<dt{class}>{}</dt><dd>{}</dd>\n", escaped(&fact.name), escaped(&fact.text))
}

fn table(Table { header, rows }: &Table) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let header = each(header, |name| format!("<th scope=\"col\">{}</th>", escaped(name)));
    let cell = |(column, text): (usize, &String)| match column {
        0 => format!("<th scope=\"row\">{}</th>", escaped(text)),
        _ => format!("<td>{}</td>", escaped(text)),
    };
    let rows = each(rows, |row| format!("<tr>{}</tr>\n", each(row.iter().enumerate(), cell)));
    format!(
        "<div class=\"table\"><table>\n<thead><tr>{header}</tr></thead>\n\
         <tbody>\n{rows}</tbody>\n</table></div>\n"
    )
}

fn checklist(checks: &[Check]) -> String {
    let row = |Check { name, figure, requirements, tone, word }: &Check| {
        let required = each(requirements, |text| format!("<div>{}</div>", escaped(text)));
        let [name, figure, word] = [name, figure, word].map(|text| escaped(text));
        let tone = class(*tone);
        format!(
            "<tr><th scope=\"row\">{name}</th><td>{figure}</td><td>{required}</td>\
             <td class=\"{tone}\"><strong>{word}</strong></td></tr>\n"
        )
    };
    format!("<table class=\"checks\">\n<tbody>\n{}</tbody>\n</table>\n", each(checks, row))
}

fn figure(chart: &Chart) -> String {
    let Some(svg) = svg(chart) else { return String::new() };
    let key = |(name, ink, symbol): (&str, Ink, &str)| {
        format!("<li><b style=\"color:{}\">{symbol}</b>{}</li>", css_colour(ink), escaped(name))
    };
    framed(&chart.title, &svg, &each(legend(chart), key))
}

fn picture(picture: &Picture) -> String {
    framed(&picture.title, &picture.svg(), &format!("<li>{}</li>", escaped(&picture.caption)))
}

fn framed(title: &str, svg: &str, keys: &str) -> String {
    let title = escaped(title);
    format!(
        "<figure>\n<figcaption>{title}</figcaption>\n<div role=\"img\" aria-label=\"{title}\">\
         {svg}</div>\n<ul class=\"legend\">{keys}</ul>\n</figure>\n"
    )
}

fn legend(chart: &Chart) -> Vec<(&str, Ink, &'static str)> {
    let drawn = chart.series.iter().filter(|series| !series.dots.is_empty());
    let series = drawn.map(|series| {
        let symbol = match series.stroke {
            Stroke::Line => "━",
            Stroke::Dashes => "╍",
            Stroke::LineAndDots | Stroke::Dots => "●",
            Stroke::Crosses => "✕",
        };
        (series.name.as_str(), series.ink, symbol)
    });
    let regions = (chart.regions.iter()).map(|region| {
        (&*region.name, region.ink, if region.from == region.to { "┆" } else { "▒" })
    });
    let mut keys = Vec::new();
    for key in series.chain(regions) {
        if !key.0.is_empty() && !keys.contains(&key) {
            keys.push(key);
        }
    }
    keys
}
