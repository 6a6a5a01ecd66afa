//! Guesses the legacy code page of some lines.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{BIG5, EUC_KR, Encoding, GBK, SHIFT_JIS};

/// Characters that are frequent in the error messages and traces of each language. The code pages
/// of East Asia share their bytes, so a few words are too little for a general detector.
const USUAL: [(&Encoding, &str); 4] = [
    (
        GBK,
        "在位置行号异常错误的不未无法到对象引用设实例内部堆栈跟踪结尾应程序名称版本时间戳模块代码偏移量\
         进路径处理经发生失败文件找数据参值效为空超出索范围输入字符串格式正确连接拒绝访问打开系统有能已是中",
    ),
    (
        BIG5,
        "於在位置行號例外狀況錯誤的不未無法到物件參考設定為執個體內部堆疊追蹤結尾應用程式名稱版本時間戳記\
         模組碼移處理序路徑發生失敗檔案找資料數值效超出索引範圍輸入字串格正確連線拒絕存取開啟系統有能已是中",
    ),
    (
        SHIFT_JIS,
        "場所行例外内部発生障害名前時刻失敗参照設定入力文字列形式正見接続拒否無効範囲値\
         のはがをにでとしてませんすたいるれりあっかきなアイウエオクコシジスタットドハバフブプョラリルレンー",
    ),
    (
        EUC_KR,
        "위치파일줄예외오류내부스택추적의끝이가을를은는에서로다니습않없지되었처리개체참조인턴설정\
         응용프그램름버전타임탬있모듈코드셋잘못된수할합찾실패입력문자열형식값연결",
    ),
];

pub fn guess(text: &[u8]) -> &'static Encoding {
    let score = |(encoding, usual): (&'static Encoding, &str)| {
        let decoded = encoding.decode_without_bom_handling(text).0;
        let foreign = || decoded.chars().filter(|c| !c.is_ascii());
        let known = foreign().filter(|c| usual.contains(*c)).count();
        // In the wrong code page about one character in fifty is a usual one.
        (known * 3 > foreign().count()).then_some((known, encoding))
    };
    let best = USUAL.into_iter().filter_map(score).max_by_key(|(known, _)| *known);
    best.map(|(_, encoding)| encoding).unwrap_or_else(|| {
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(text, false);
        detector.guess(None, Utf8Detection::Deny)
    })
}
